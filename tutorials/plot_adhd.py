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
# The map
# -------
# Each point is a child, placed by its couplings. The children cluster, and not by their
# diagnosis. The clusters also follow the numbers in the file names, so they were most
# likely recorded in three *batches*. What changed is not known; another cap or
# amplifier would do it.

figure = tempting.plot_subjects(show=False)

# %%
# The fit found these batches from the signals alone. They agree with the three runs of
# file numbers, of which the middle one holds controls alone.

numbers = table.index.str.extract(r"(\d+)")[0].astype(int)
runs = pd.cut(numbers, [0, 100, 165, 400]).rename("file numbers")
pd.crosstab([runs, table["group"].array], tempting.subjects()["batch"])

# %%
# Hold the batches fixed
# ----------------------
# With ``hidden="adjust"``, children are compared with others of their own batch, and
# hardly an edge is left. If you know the batches, ``adjust="batch"`` does the same with
# a column of the table. Shuffled labels or random halves of the children could not have
# shown this, because both keep the batches mixed.

results = cf.conditional_fgm_bands(
    recordings, table, bands=bands, groups=table.index, hidden="adjust"
)
term = "group[ADHD]"
figure, grid = plt.subplots(2, 3, figsize=(16, 12), layout="constrained")
fits = {"batch ignored": tempting, "batch held fixed": results}
for (name, fit), row in zip(fits.items(), grid):
    for (band, result), panel in zip(fit.items(), row):
        result.plot_sensors(term, vmax=0.18, axes=panel, show=False)
        panel.set_title(f"{band}, {name}: {panel.get_title()}", fontsize="medium")

# %%
# What is left
# ------------
# An effect is a difference in partial coherence, whose size is at most 1. An edge is
# selected for being large, so a new study should expect a smaller effect. Stability is
# the share of resamples of the children in which the edge is found again.

edges = results.to_data_frame().query("term == @term")
edges = edges.sort_values("stability", ascending=False)
edges[["band", "ch_1", "ch_2", "effect", "ci_low", "ci_high", "stability"]].round(3)

# %%
# Even here the groups overlap widely: an edge is a difference between means, and no
# test for a child.

best = edges.iloc[0]
figure = results[best["band"]].plot_edge(best["ch_1"], best["ch_2"], term, show=False)

# %%
# Is any of it lagged?
# --------------------
# A difference in all coupling can come from a source that is merely louder in one
# group, such as a muscle. Lagged coupling is far less open to that. With the batch held
# fixed, no single pair has a lagged difference.

lagged = cf.conditional_fgm_bands(
    recordings, table, bands=bands, hidden="adjust", coupling="lagged"
)
len(lagged.to_data_frame().query("term == @term"))

# %%
# What this does and does not show
# --------------------------------
# One pair of 513 still differs within batches. Why it does is open:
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
