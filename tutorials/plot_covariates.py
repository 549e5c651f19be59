"""
Several covariates, and the graph at a given age
================================================

Each covariate gets its own differential graph, with the others held fixed.
"""

# %%
# In this simulation patients gain frontal connections, posterior connections grow
# with age, and sex changes nothing.

import matplotlib.pyplot as plt
import numpy as np

import mne_condfgm as cf

study = cf.simulation.simulate("two-covariates", n_channels=16, n_per_group=200)
table = study.covariates[["group"]].assign(
    age=20 + 60 * study.covariates["x"],
    sex=np.random.default_rng(0).choice(["F", "M"], 400),
)
result = cf.conditional_fgm(
    study.epochs,
    table,
    formula="group + age + sex",
    reference_levels={"group": "control"},
    verbose=False,
)
result

# %%
# The population graph is that of female controls of the mean age. The effects of
# age are for one standard deviation, which the panel's title gives in years.

figure = result.plot(show=False)

# %%
# ``at`` puts the terms together, in the units and labels of the table. An edge that
# changes is left out where it cannot be told from zero.

figure, axes = plt.subplots(1, 3, figsize=(12, 4.6), layout="constrained")
for age, panel in zip((21, 50, 79), axes):
    result.plot_sensors(result.at(group="patient", age=age), axes=panel, show=False)

# %%
# Does age matter more in patients? That is an interaction. There is none here.

crossed = cf.conditional_fgm(study.epochs, table, formula="group * age", verbose=False)
print(crossed.overall_pvalues)
plt.show()
