from critfps.common.notes import NoteKind


class Remark(NoteKind):
    LATE = "{names:2} came {minutes:.1f} minutes late.{cure}"
    ALSO_LATE = "{names:2} came {minutes:.1f} minutes late.{cure}"
    CURE = " Call {name!r}."


def test_a_note_is_its_kind_and_values_and_users_text_stays_text():
    values = {"names": ["{a}", "b", "c"], "minutes": 2.26, "cure": None}
    assert len({Remark.LATE(**values), Remark.LATE(**values), Remark.ALSO_LATE(**values)}) == 2
    assert str(Remark.LATE(**values)) == "{a}, b came 2.3 minutes late."
    assert str(Remark.LATE(**values | {"cure": Remark.CURE(name="{0}")})).endswith("late. Call '{0}'.")
