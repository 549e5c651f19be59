"""
When nothing is found, and how large the next study must be
===========================================================

36 people did mental arithmetic for a minute. Does the alpha-band graph depend on
their sex, or on how many subtractions they managed? The data are by Zyma, Tukaev,
Seleznov and others (PhysioNet "eegmat" 1.0.0, ODC-By 1.0).
"""

# %%
# ``groups`` says whose each recording is. People are what is compared, so the sample
# size is 36 and not the thousand epochs.

import matplotlib.pyplot as plt
import mne

import mne_condfgm as cf

mne.set_log_level("warning")
recordings, table = cf.datasets.load_eegmat()
result = cf.conditional_fgm(
    recordings,
    table,
    groups=table.index,
    formula="sex + subtractions",
    fmin=8,
    fmax=12.5,
)

# %%
# No edge changes with either covariate, so only the population graph is drawn. Its
# edges mostly join neighbours, as volume conduction would have it.

figure = result.plot(show=False)

# %%
# What that rules out
# -------------------
# An empty graph is no evidence that nothing changes. These are the smallest effects in
# one typical pair that this study would have found four times out of five. Even an
# effect as large as that of closing the eyes, about 0.1, would most likely have been
# missed.

print({term: round(size, 2) for term, size in result.detectable_effects.items()})

# %%
# Any pair can be looked at, edge or not. Its interval says how large an effect these
# data still allow.

figure = result.plot_edge("F3", "F4", "subtractions", show=False)

# %%
# Planning the next study
# -----------------------
# These 36 people tell how much people differ, and so how many are needed. Choose the
# smallest effect that would matter. Do not take the largest one that a pilot shows,
# because that one is large partly by luck.

result.power("sex[M]", effect=0.1, n_subjects=[60, 120, 240, 480]).round(2)

# %%

figure = result.plot_power("sex[M]", effect=[0.1, 0.15], show=False)

# %%
# The paragraph for a paper's methods says what could have been found, too.

print(result.methods_text().replace(". ", ".\n"))
plt.show()
