"""Results as they go into the docs."""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def number(value):
    """Three figures, with no exponent."""
    if value != value:
        return "none"
    if abs(value) >= 99.95 or value == round(value):
        return f"{value:.0f}"
    return f"{value:.5f}" if abs(value) < 1e-3 else f"{value:#.3g}"
