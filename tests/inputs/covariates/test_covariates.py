import mne
import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, TERM, assert_same

import mne_condfgm as cf
from mne_condfgm.simulation import simulate

STUDY = simulate("S3", 6, 10, n_epochs=4)
AGE = np.random.default_rng(0).integers(20, 80, 20)
GROUP = np.repeat(["control", "patient"], 10)
IDS = STUDY.groups[::4]
TABLE = pd.DataFrame({"group": GROUP, "age": AGE})
RECORDINGS = [STUDY.epochs[i : i + 4] for i in range(0, 80, 4)]


def fit(table, data=RECORDINGS, **options):
    return cf.conditional_fgm(data, table, **{"method": QUICK} | options)


@pytest.fixture(scope="module")
def clean():
    return fit(TABLE)


@pytest.mark.parametrize(
    ("table", "terms"),
    [
        (TABLE.assign(age=[f"{age} " for age in AGE]), None),
        (
            TABLE.assign(
                group=[group + " " * (i % 2) for i, group in enumerate(GROUP)]
            ),
            None,
        ),
        (
            TABLE.assign(group=pd.Categorical(GROUP, ["none", "control", "patient"])),
            None,
        ),
        (TABLE.astype(object), None),
        (TABLE.convert_dtypes(), None),
        (TABLE.convert_dtypes(dtype_backend="pyarrow"), None),
        (TABLE.set_axis(list("tsrqponmlkjihgfedcba")), None),
        ({"group": list(GROUP), "age": AGE}, None),
        (TABLE.assign(group=GROUP == "patient"), ["group[True]", "age"]),
        (TABLE.assign(group=np.repeat([2.0, 10.0], 10)), ["group[10]", "age"]),
        (TABLE.set_axis([0, "1/0 `âge` + x"], axis=1), ["0[patient]", "1/0 `âge` + x"]),
    ],
)
def test_other_forms_of_the_same_table(clean, table, terms):
    result = fit(table)
    assert result.terms == (terms or [TERM, "age"])
    assert_same(clean, result)


def test_series_and_metadata():
    assert_same(fit(TABLE["group"]), fit(["group"], STUDY.epochs, groups="subject"))


@pytest.mark.filterwarnings("ignore:1 subjects .* gave no recording. .sub-999")
def test_subject_tables_are_joined_by_id(clean):
    extra = pd.DataFrame({"group": ["n/a"], "age": [1], "subject": ["sub-999"]})
    table = pd.concat([TABLE.assign(subject=IDS)[::-1], extra])
    assert_same(clean, fit(table, STUDY.epochs, groups="subject"))
    assert_same(clean, fit(table.set_index("subject"), groups="subject"))
    renamed = table.rename(columns={"subject": "participant_id"})
    assert_same(clean, fit(renamed, STUDY.epochs, groups="subject"))
    assert_same(clean, fit(renamed[:20], groups=IDS))
    with pytest.raises(
        ValueError, match=r"no row for the subjects 'sub-020'.*'sub-999'"
    ):
        fit(table[1:], STUDY.epochs, groups="subject")


def test_an_index_out_of_order_is_ambiguous_unless_the_metadata_decide(clean):
    assert_same(clean, fit(TABLE.set_axis(range(19, -1, -1))))
    with pytest.raises(
        ValueError, match=r"recording 0 is row 0 or row 19.*reset_index"
    ):
        fit(TABLE[["age"]].set_axis(range(19, -1, -1)))


@pytest.mark.parametrize("gap", ["n/a", np.nan, pd.NA, None, " "])
def test_missing_values(gap):
    table = TABLE.astype(object)
    table.loc[[2, 15], "age"] = gap
    with pytest.raises(ValueError, match=r"'age' in rows 2, 15.*missing='drop'"):
        fit(table)
    kept = [item for i, item in enumerate(RECORDINGS) if i not in (2, 15)]
    assert_same(fit(TABLE.drop([2, 15]), kept), fit(table, missing="drop"))


def test_formulas_expand_and_ignore_unused_columns():
    table = TABLE.rename(columns={"age": "age (years)"}).assign(notes="n/a")
    for formula in ("group * `age (years)`", "group + age (years) + group:age (years)"):
        terms = fit(table, formula=formula).terms
        assert terms == [TERM, "age (years)", f"{TERM}:age (years)"]


def test_a_formula_is_never_run(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    with pytest.raises(ValueError, match="formula cannot be read"):
        fit(TABLE, formula=f"group + {code}")
    table = TABLE.rename(columns={"age": code})
    assert fit(table, formula=f"group + {code}").terms == [TERM, code]
    assert not (tmp_path / "ran").exists()


def test_few_numbers():
    table = {"sex": np.arange(20) % 2, "site": np.arange(20) % 3}
    with pytest.warns(RuntimeWarning, match="0, 1, 2 look like codes.*category"):
        notes = " ".join(fit(table).estimate.about.log.notes)
    assert "'sex' has two values" in notes
    scores = STUDY.epochs.get_data()[::4, :3, :1] * 1e6
    with pytest.warns(RuntimeWarning, match="look like codes"):
        result = cf.conditional_fgm_scores(scores, table, method="r-scripts")
    assert result.terms == ["sex", "site"]


@pytest.mark.filterwarnings("ignore:2 subjects are too few")
def test_groups_that_are_the_covariate():
    with pytest.warns(RuntimeWarning, match="groups='group' makes its 2 values"):
        assert fit(TABLE[["group"]], groups="group").terms == []
    with pytest.raises(ValueError, match="one subject cannot support"):
        fit(TABLE[["group"]], groups=GROUP)


def test_repeated_subjects_without_groups_warn():
    with pytest.warns(RuntimeWarning, match="Pass groups='subject'"):
        fit(["group"], STUDY.epochs)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.assign(age=[f"{a},7" for a in AGE]), {}, "'age'.*decimal=','"),
        (TABLE.assign(age=[*AGE[1:], ">89"]), {}, "'age'.*'>89'"),
        (TABLE.assign(age=[*AGE[1:], np.inf]), {}, "'age' is infinite in rows 19"),
        (TABLE.assign(sex=["M", "m ", "F", "F"] * 5), {}, "'sex' has both 'M' and 'm'"),
        (TABLE.assign(day=pd.date_range("2020", periods=20)), {}, "'day' holds dates"),
        (TABLE.assign(code=IDS), {}, "'code' looks like an id"),
        (
            TABLE.assign(Original_ID=np.arange(20) ** 2),
            {},
            "'Original_ID' looks like an id",
        ),
        (TABLE.assign(site="A"), {}, "'site' is constant"),
        (TABLE.assign(born=2020 - AGE), {}, "'born' is collinear with 'age'"),
        (
            TABLE.assign(hand=["l"] + ["r"] * 19),
            {},
            "one subject at 'l'.*between-subject",
        ),
        (
            TABLE.assign(years=[np.nan] * 10 + [*range(10)]),
            {"missing": "drop"},
            "'years' is missing wherever 'group' is 'control'",
        ),
        (TABLE.set_axis(["a", "a"], axis=1), {}, "Duplicate covariate columns: 'a'"),
        (TABLE[:19], {}, "19 rows.*80 epochs in 20 recordings"),
        (TABLE, {"formula": "group + weight"}, "'weight'"),
        (TABLE, {"formula": "group + "}, "malformed"),
        (TABLE, {"formula": "group - 1"}, "cannot be read"),
        (TABLE, {"reference_levels": {"group": "x"}}, "no level 'x'"),
        (TABLE, {"reference_levels": {"age": 30}}, "'age' is continuous"),
        (TABLE, {"groups": "who"}, "groups='who' is not a column"),
        (["weight"], {}, "epochs.metadata.*not 'weight'"),
        (AGE, {}, "must be a DataFrame"),
    ],
)
def test_bad_covariates_are_refused_by_name(table, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(table, **options)


@pytest.mark.parametrize(
    ("name", "formula", "terms"),
    [
        ("ds002778", "gender + age + MMSE", ["gender[m]", "age", "MMSE"]),
        ("ds003490", "Group + age", ["Group[PD]", "age"]),
        ("ds004504", None, ["Gender[M]", "Age", "Group[C]", "Group[F]", "MMSE"]),
        ("eeg_rishikesh", "gender + group", ["gender[M]", "group[novice]"]),
    ],
)
def test_real_participants_tables(data_folder, name, formula, terms):
    table = pd.read_csv(data_folder / "participants" / f"{name}.tsv", sep="\t")
    ids = np.repeat(table["participant_id"].to_numpy()[::-1], 2)
    data = np.random.default_rng(0).standard_normal((len(ids), 3, 8))
    epochs = mne.EpochsArray(data, mne.create_info(3, 8, "eeg"))
    assert fit(table, epochs, groups=ids, formula=formula).terms == terms
