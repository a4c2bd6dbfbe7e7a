"""Markdown tables for the benchmarks."""


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def size(shape):
    return "x".join(map(str, shape))
