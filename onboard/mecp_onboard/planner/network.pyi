from mecp_onboard.core.network import are_finite as are_finite
from mecp_onboard.core.network import forward as forward
