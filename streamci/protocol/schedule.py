"""Which requests a run makes. Saved runs and recorded seeds rely on these staying as they are."""

import hashlib

from streamci.errors import PlanError
from streamci.protocol.messages import REQUEST_VALUES

MAX_SEED = 2**31 - 2

_REQUESTS_PER_STAGE = 256
_RAMP = 32


def request_size(drawn: int, stage_size: int, outputs: int) -> int:
    """Small beside the work done so far and beside the stage, so that a kill loses little of either."""
    return max(1, min(1 + drawn // _RAMP, -(-stage_size // _REQUESTS_PER_STAGE), REQUEST_VALUES // outputs))


def request_seed(root: int, request_id: int) -> int:
    """A permutation of 1…MAX_SEED keyed by the root seed: distinct seeds, with no pattern among them."""
    if request_id >= MAX_SEED:
        raise PlanError(f"The run has used all {MAX_SEED:,} seeds. Start a new one with a larger --batch-size.")
    value = request_id
    while True:
        # A Feistel network on 32 bits, applied again until it lands in range.
        left, right = divmod(value, 1 << 16)
        for step in range(4):
            digest = hashlib.sha256(b"%d %d %d" % (root, step, right)).digest()
            left, right = right, left ^ int.from_bytes(digest[:2], "big")
        value = left << 16 | right
        if value < MAX_SEED:
            return value + 1
