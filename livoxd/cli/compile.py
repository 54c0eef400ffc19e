import click


@click.command("compile")
def command() -> None:
    """Compile the tracker's kernels now, so that no later start has to.

    The installer and make do this for you. It does nothing if they are in the cache.

    \b
    Example:
      livoxd compile
    """
    from livoxd.common.errors import RunError
    from livoxd.pipeline.kernels import load_kernels

    load_kernels()
    from tracker.kernel_cache import unsaved

    if unsaved:
        raise RunError(
            f"cannot keep the compiled kernels ({unsaved[0]}), so each start will compile them again; "
            f"set NUMBA_CACHE_DIR to a folder that only you can write to"
        )
