"""A fitted surrogate as plain data, which `mfbo predict`, `surrogate.py` and the report evaluate.

`runtime.py` says what the data hold, and evaluates them with NumPy alone. The report's
`templates/surrogate.js` does the same in a browser.
"""
