"""
From EDF files and a subject table to a report
==============================================

36 people did mental arithmetic for a minute. Does the alpha-band graph depend on
their sex, or on how many subtractions they managed? The data are by Zyma, Tukaev,
Seleznov and others (PhysioNet "eegmat" 1.0.0, ODC-By 1.0).
"""

# %%
# The table has a row for each subject, and an id column.

import matplotlib.pyplot as plt
import mne

import mne_condfgm as cf

mne.set_log_level("warning")
folder = cf.datasets.fetch_eegmat()
table = cf.read_covariates(folder / "subject-info.csv")
table.head()

# %%
# Each file needs a little care: two channels are not EEG, the names are old, and the
# last two seconds are padding. :func:`~mne_condfgm.datasets.load_eegmat` does the
# same in one call. The data stay on disk, and are read a recording at a time.

new_names = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
recordings = []
for subject in table["Subject"]:
    raw = mne.io.read_raw_edf(
        folder / f"{subject}_2.edf", exclude=["EEG A2-A1", "ECG ECG"]
    )
    raw.rename_channels(lambda name: new_names.get(name[4:], name[4:]))
    recordings.append(raw.set_montage("easycap-M1").crop(tmax=raw.times[-1] - 2))

# %%
# ``groups`` says who each recording belongs to. Folds and permutations keep each
# person's epochs together, so the sample size is 36 and not a thousand.

result = cf.conditional_fgm(
    recordings,
    table,
    groups="Subject",
    duration=2,
    formula="Gender + `Number of subtractions`",
    fmin=8,
    fmax=12.5,
)
result

# %%
# Direct connections mostly join neighbouring sensors, as volume conduction would
# have it. Where a differential graph is empty, these 36 people give no evidence of a
# change, which is not evidence that there is none.

figure = result.plot(show=False)

# %%
# With several covariates, correct their overall p-values for having looked at all.

print(result.corrected_pvalues())

# %%
# Any pair can be looked at, edge or not. Its interval says how large an effect these
# data still allow.

figure = result.plot_edge("F3", "F4", "Number of subtractions", show=False)

# %%
# The matrix orders the channels by region; the circle suits long connections.

figure = result.plot_matrix(show=False)
figure = result.plot_circle(show=False)

# %%
# One call adds the figures, the edges, any warnings and a methods paragraph to a
# report. The saved result holds everything that is needed to plot again.

report = mne.Report(title="Mental arithmetic")
result.add_to_report(report)
report.save("eegmat.html", overwrite=True, open_browser=False)
result.save("eegmat-condfgm.h5", overwrite=True)
print(result.methods_text().replace(". ", ".\n"))
plt.show()
