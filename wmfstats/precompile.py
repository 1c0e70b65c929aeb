"""``python -m wmfstats.precompile``, for scripts that still run it. It has nothing to do."""

__all__: list[str] = []

if __name__ == "__main__":
    print("The solvers of wmfstats were compiled when it was installed.")
