# Suits the study: logei or mf_voi for one objective, ehvi or mf_ehvi for two or three,
# parego or mf_parego for more.
name: auto
incumbent: mean
patience: 3.0
fallback: true
time_limit: 120.0
adaptive: true
