"""Cython kernels. They take checked, contiguous arrays and release the GIL."""

try:
    from nphstat._core import vector as vector
except ImportError as error:
    raise ImportError(
        f"nphstat's compiled kernels are missing from {__path__[0]}. In a checkout, build them "
        "with `pip install -e .`; to use an installed nphstat, run Python from another folder."
    ) from error
