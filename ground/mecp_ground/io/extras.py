"""Optional dependencies, and what to say when one is missing."""

import importlib.util

from mecp_onboard.errors import BadInput


def require(module: str, extra: str) -> None:
    """Stop with the install command unless `module`, which `extra` brings, is installed."""
    if importlib.util.find_spec(module) is None:
        raise BadInput(
            f"This needs {module}, which comes with the '{extra}' extra. In a checkout of mecp, "
            f"run: pip install '.[{extra}]' (or install 'mecp[{extra}] @ URL' from the wheel or "
            "git URL that you used)."
        )
