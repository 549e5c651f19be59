"""
Closed eyes change posterior alpha
==================================

51 people with epilepsy and 46 controls rested with closed and with open eyes. Closing
the eyes is known to make alpha louder at the back of the head. That alone changes the
coupling of the sensors there. The data are by van Hees and others (2018),
from Guinea-Bissau (Zenodo record 1252141), on a 14-channel headset.
"""

# %%
# There is an ``Epochs`` object for each person. The group is in the table, and the
# state of the eyes is in each epoch's metadata. A formula can name both.

import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_condfgm as cf

mne.set_log_level("warning")
recordings, table = cf.datasets.load_epilepsy(duration=1)
recordings[0].metadata["eyes"].value_counts()

# %%
# The fit
# -------
# ``group * eyes`` asks three questions. Do the groups differ? Does closing the eyes
# change anything? And does it change the two groups differently? The recordings are not
# cleaned, so ``reject`` leaves out the epochs with the largest artifacts.

result = cf.conditional_fgm(
    recordings,
    table,
    groups=table.index,
    formula="group * eyes",
    fmin=8,
    fmax=12.5,
    reject={"eeg": 1000e-6},
)
figure = result.plot(show=False)

# %%
# The eyes
# --------
# Each person is compared with themselves, so nothing that differs between people or
# headsets can explain this. With an interaction, this term is the 46 controls' alone.
# The strongest changes join the occipital electrodes to their parietal neighbours.

edges = result.to_data_frame().query("term == 'eyes[closed]'")
edges = edges.sort_values("effect", ascending=False)
edges[["ch_1", "ch_2", "change", "effect", "ci_low", "ci_high", "stability"]].round(3)

# %%
# Each grey line is one person, and most lines rise. The effect is largest at the peak
# of alpha, around 10 Hz.

figure, (head, *others) = plt.subplots(1, 3, figsize=(14, 5.4), layout="constrained")
result.plot_sensors("eyes[closed]", axes=head, show=False)
figure = result.plot_edge("O1", "P7", "eyes[closed]", axes=others, show=False)

# %%
# Alpha also grows louder when the eyes close, and a louder source alone can couple the
# electrodes above it. These edges show that the sensors' coupling changes. They do not
# show that two parts of the brain interact more.
#
# The groups
# ----------
# Any difference between the groups is another matter. Nearly all patients were recorded
# on one day, on which almost no controls were.

days = [epochs.info["meas_date"].date() for epochs in recordings]
pd.crosstab(pd.Series(days, table.index, name="day"), table["group"])

# %%
# Whatever else was different on that day, such as the room or the state of the
# electrodes, cannot be told from epilepsy. No test can mend that; only a study that
# mixes the groups over its days can.

figure = result.plot_subjects(show=False)

# %%
# The interaction
# ---------------
# No pair responds to the eyes differently in the two groups. That does not show that
# they respond alike. The study could only have found a difference of about this size,
# which is as large as the effect of the eyes itself:

print(f"{result.detectable_effects['group[epilepsy]:eyes[closed]']:.2f}")
plt.show()
