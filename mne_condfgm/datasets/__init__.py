"""Public EEG studies, downloaded once and checked."""

from .adhd import load_adhd
from .alcohol import load_alcohol
from .eegmat import fetch_eegmat, load_eegmat
from .epilepsy import load_epilepsy

__all__ = ["fetch_eegmat", "load_adhd", "load_alcohol", "load_eegmat", "load_epilepsy"]
