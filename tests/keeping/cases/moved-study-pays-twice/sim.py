import sys

x, here = sys.argv[1:]
with open(f"{here}/calls.txt", "a") as calls:  # noqa: PTH123
    print(x, file=calls)
print(f'{{"y": {x}}}')
