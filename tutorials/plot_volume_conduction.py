"""
Coupling that volume conduction cannot fake
===========================================

Every sensor sees every source, at once. So sensors are coupled even if no two sources
are. Here the truth is known: in a head model, 300 background sources are independent,
and in patients alone a source under F3 leads one under P4 by a quarter cycle. In
patients, two electrodes are also three times as noisy.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs
from scipy.stats import false_discovery_control, ttest_ind

import mne_condfgm as cf

mne.set_log_level("error")
study = cf.simulation.simulate_head(
    n_channels=32,
    links=[cf.simulation.Link("F3", "P4", phase=90, coherence=0.4)],
    noisier={"T7": 3, "O1": 3},
    sfreq=64,
)
for source in ("F3", "P4"):
    print(f"The source under {source} is seen best by", *study.best_sensors(source))

# %%
# All coupling
# ------------
# The population graph is dense, though no source is coupled in controls. The
# differential edges are real changes between sensors, but nearly all are about the
# noisy electrodes and not about the brain. They are faint, as they fail ``p_loudness``.

alpha = {"fmin": 8, "fmax": 12.5}
everything = cf.conditional_fgm(study.epochs, study.covariates, **alpha)
figure = everything.plot(show=False)

# %%
# ``p_lagged`` says which of those edges have a lagged change.

changes = everything.to_data_frame().query("term != 'population'")
print(f"{np.sum(changes['p_lagged'] <= 0.05)} of {len(changes)} edges are lagged")

# %%
# Lagged coupling
# ---------------
# Instant mixing and noise cannot make a lag. What is left is the link,
# between the sensors over the two sources, with an arrow from the one that leads. A
# pair that changes is tested in controls without correction, so one in twenty such
# pairs is drawn in the population graph by chance.

lagged = cf.conditional_fgm(study.epochs, study.covariates, coupling="lagged", **alpha)
figure = lagged.plot(show=False)
lagged.to_data_frame()[["term", "ch_1", "ch_2", "leader", "effect", "p_corrected"]]

# %%
# Imaginary coherence
# -------------------
# It ignores instant mixing too, but it is not conditioned on the other sensors. The one
# link shows in every pair that sees anything of both sources.

j, k = np.tril_indices(32, -1)
options = {"method": "imcoh", "mode": "fourier", "faverage": True, "indices": (j, k)}
values = np.array(
    [
        spectral_connectivity_epochs(epochs, **options, **alpha).get_data()[:, 0]
        for epochs in study.epochs
    ]
)
is_patient = study.covariates["group"] == "patient"
pvalues = ttest_ind(values[is_patient], values[~is_patient], equal_var=False).pvalue
is_found = false_discovery_control(pvalues) <= 0.05

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
for axes in (left, right):
    mne.viz.plot_sensors(study.epochs[0].info, axes=axes, show=False)
places, names = left.collections[0].get_offsets(), study.epochs[0].ch_names
start, end = places[[names.index("F3"), names.index("P4")]]
left.annotate("", end, start, arrowprops={"color": "#b2182b", "width": 1.5})
left.set_title("The truth: one link between sources")
for pair in np.c_[j, k][is_found]:
    right.plot(*places[pair].T, color="#b2182b", lw=0.5, alpha=0.6)
right.set_title(f"Imaginary coherence: {is_found.sum()} edges, FDR ≤ 0.05")

# %%
# Leading is not causing: a third source could drive both. A phase is also ambiguous by
# whole cycles, and a sensor that sees a source with the opposite sign turns the arrow
# round. Lagged graphs are blind to true coupling without a lag.

plt.show()
