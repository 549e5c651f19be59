"""Let MNE be imported where numba has no folder to cache in, as on many clusters."""

import os
from importlib import import_module

try:
    import_module("mne_connectivity")
except RuntimeError as error:
    if "cannot cache" not in str(error):
        raise
    # MNE's own kernels insist on a cache. This documented switch does without them.
    os.environ["MNE_USE_NUMBA"] = "false"
    import_module("mne_connectivity")
