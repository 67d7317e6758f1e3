def checkpoint() -> None:
    pass
