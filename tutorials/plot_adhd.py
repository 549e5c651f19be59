"""
A clinical study with a batch effect
====================================

61 children with ADHD and 60 controls did a visual attention task under 19 electrodes.
Their couplings seem to differ all over the head, but nearly all of that comes from how
they were recorded. The data are by Nasrabadi, Allahverdy, Samavati and Mohammadi ("EEG
data for ADHD / Control children", IEEE DataPort; CC BY according to its mirrors).
"""

# %%
# The loader reads a file for each child. Children with ADHD took longer over the task,
# so their recordings are longer. Taking the first minute of each evens that out.

import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_condfgm as cf

mne.set_log_level("warning")
recordings, table = cf.datasets.load_adhd(duration=1, tmax=60)
table["group"].value_counts()

# %%
# The tempting result, and its warning
# ------------------------------------
# With the group as the only covariate, dozens of pairs differ over three bands. All
# p-values are corrected over the pairs of all bands. But the fit warns that the
# children fall into batches, and that the groups are spread unevenly over them.

bands = {"theta": (4, 7.5), "alpha": (8, 12.5), "beta": (13, 30)}
tempting = cf.conditional_fgm_bands(recordings, table, bands=bands, groups=table.index)
tempting

# %%

term = "group[ADHD]"
figure, panels = plt.subplots(1, 3, figsize=(16, 6.4), layout="constrained")
for (band, result), panel in zip(tempting.items(), panels):
    result.plot_sensors(term, vmax=0.18, axes=panel, show=False)
    panel.set_title(f"{band}: {panel.get_title()}", fontsize="medium")

# %%
# The map
# -------
# Each point is a child, placed by its couplings. The children cluster, and not by their
# diagnosis. The clusters also follow the numbers in the file names, so they were most
# likely recorded in three *batches*. What changed is not known; another cap or
# amplifier would do it.

figure = tempting.plot_subjects(show=False)

# %%
# The fit found these batches from the signals alone. For all but four children they
# agree with the three runs of file numbers, of which the middle one has controls alone.

numbers = table.index.str.extract(r"(\d+)")[0].astype(int)
runs = pd.cut(numbers, [0, 100, 165, 400]).rename("file numbers")
pd.crosstab([runs, table["group"].array], tempting.subjects()["batch"])

# %%
# Hold the batches fixed
# ----------------------
# The warning said that one edge is left within batches. ``hidden="adjust"`` holds the
# latent factors fixed as well, and then none is. If you know the batches, pass them to
# ``adjust=``. Shuffled labels or random halves of the children could not have shown
# this, because both keep the batches mixed.

results = cf.conditional_fgm_bands(
    recordings, table, bands=bands, groups=table.index, hidden="adjust"
)
results

# %%
# Even in the strongest of the tempting edges the groups overlap widely. ``p_hidden``
# had already said that the difference does not hold with the batches fixed.

edges = tempting.to_data_frame().query("term == @term")
edges = edges.sort_values("effect", key=abs, ascending=False)
edges[["band", "ch_1", "ch_2", "effect", "p_corrected", "p_hidden"]].head().round(3)

# %%

best = edges.iloc[0]
figure = tempting[best["band"]].plot_edge(best["ch_1"], best["ch_2"], term, show=False)

# %%
# What this does and does not show
# --------------------------------
# No pair can be said to differ. The overall p-value of beta is still small, so some
# slight differences may remain there. They need not come from ADHD:
#
# - The batches are inferred. A further change of equipment that
#   coincides with the groups would look the same as ADHD.
# - No artifacts were removed. Restless children move their eyes and muscles more, and
#   robust weights limit bursts of that but not steady activity.
# - The files hold no age, sex or medication, so nothing is adjusted for them.
# - The channels' order is inferred from their correlations, so the places are less sure
#   than the p-values.
#
# The report holds the figures, the tables and a paragraph for the methods section.

report = mne.Report(title="ADHD and controls")
results.add_to_report(report)
report.save("adhd.html", overwrite=True, open_browser=False)
results.save("adhd-condfgm.h5", overwrite=True)
print(results.methods_text().replace(". ", ".\n"))
plt.show()
