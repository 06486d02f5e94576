"""Split work so that its arrays stay small."""


def blocks(count: int, size: float) -> list[slice]:
    """Split ``range(count)`` into nearly equal slices of at most ``size``."""
    n_blocks = -(-count // max(1, int(size)))
    step = -(-count // n_blocks) if count else 1
    return [slice(i, min(i + step, count)) for i in range(0, count, step)]
