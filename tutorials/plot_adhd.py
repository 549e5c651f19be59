"""
A clinical study, from its files to a report
============================================

61 children with ADHD and 60 controls did a visual attention task under 19 electrodes.
Where do their direct couplings differ, by how much, and how sure is that? The data are
by Nasrabadi, Allahverdy, Samavati and Mohammadi ("EEG data for ADHD / Control
children", IEEE DataPort; CC BY according to its mirrors).
"""

# %%
# The loader reads a file for each child. Children with ADHD took longer over the task,
# so their recordings are longer. Taking the first minute of each evens that out.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_condfgm as cf

mne.set_log_level("warning")
recordings, table = cf.datasets.load_adhd(duration=1, tmax=60)
table["group"].value_counts()

# %%
# Three bands, one correction
# ---------------------------
# The top row is the controls' graph, which is dense because neighbouring sensors see
# the same sources. The bottom row is what differs in ADHD. All p-values are corrected
# over the pairs of all three bands.

bands = {"theta": (4, 7.5), "alpha": (8, 12.5), "beta": (13, 30)}
results = cf.conditional_fgm_bands(recordings, table, bands=bands)
figure = results.plot(show=False)
results

# %%
# Which of it is lagged?
# ----------------------
# A difference in all coupling can come from a source that is merely louder in one
# group, such as a muscle. Volume conduction is instant, so it cannot give a difference
# in lagged coupling. An arrow points away from the channel that leads.

lagged = cf.conditional_fgm_bands(recordings, table, bands=bands, coupling="lagged")
term = "group[ADHD]"
figure, axes = plt.subplots(1, 3, figsize=(14, 5.4), layout="constrained")
for (band, result), panel in zip(lagged.items(), axes):
    result.plot_sensors(term, axes=panel, show=False)
    panel.set_title(f"{band}: {panel.get_title()}", fontsize="medium")

# %%
# Where?
# ------
# A subnetwork is a connected set of pairs that change. Its p-value is for the set: it
# does not say that each pair changes. Filled channels have connections that change.

figure = results["alpha"].plot_subnetworks(term, show=False)
results.subnetworks(term)[["band", "n_pairs", "p_corrected"]]

# %%
# How large, and in whom?
# -----------------------
# An effect is a difference in partial coherence, whose size is at most 1. These edges
# were selected for being large, so a new study should expect smaller ones. Stability is
# the share of resamples of the children in which the edge is found again.

edges = results.to_data_frame().query("term == @term")
clearest = edges.assign(size=edges["effect"].abs()).sort_values(["stability", "size"])[
    ::-1
]
columns = [
    "band",
    "ch_1",
    "ch_2",
    "effect",
    "ci_low",
    "ci_high",
    "stability",
    "p_lagged",
]
clearest[columns].head(8).round(3)

# %%
# Even at the clearest edge the groups overlap widely: it is a difference between means,
# and no test for a child.

best = clearest.iloc[0]
figure = results[best["band"]].plot_edge(best["ch_1"], best["ch_2"], term, show=False)

# %%
# Would any labels do?
# --------------------
# Labels without meaning should give an edge in at most one run of twenty. Each group is
# split in half, because a plain shuffle can resemble the true labels by chance.

rng = np.random.default_rng(0)
for _ in range(3):
    order = np.lexsort([rng.random(len(table)), table["group"] == "ADHD"])
    labels = {"shuffled": np.argsort(order) % 2}
    check = cf.conditional_fgm_bands(recordings, labels, bands=bands)
    count = len(check.to_data_frame().query("term != 'population'"))
    print(f"{count} edges, overall p = {check.overall_pvalues['shuffled[1]']:.2f}")

# %%
# What this does and does not show
# --------------------------------
# The groups differ in all three bands, over most of the head. Only a small part of
# that, mostly in beta, is lagged. Why they differ is open:
#
# - No artifacts were removed. Restless children move their eyes and muscles more, and
#   robust weights limit bursts of that but not steady activity.
# - The files hold no age, sex or medication, so nothing is adjusted for them.
# - They do not say when, or with which cap and amplifier settings, each child was
#   recorded. Anything of that kind that differs by group would look the same.
# - The channels' order is inferred from their correlations, so the places are less sure
#   than the p-values.
#
# The report holds the figures, the tables and a paragraph for the methods section.

report = mne.Report(title="ADHD and controls")
results.add_to_report(report, "All coupling")
lagged.add_to_report(report, "Lagged coupling")
report.save("adhd.html", overwrite=True, open_browser=False)
results.save("adhd-condfgm.h5", overwrite=True)
print(results.methods_text().replace(". ", ".\n"))
plt.show()
