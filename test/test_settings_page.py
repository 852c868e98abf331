from collections import Counter

from support.settings_page import PAGE, current_page, own_settings, settings_classes


def test_the_page_is_current():
    message = "run `cd test && python -m support.settings_page`"
    assert PAGE.read_text(encoding="utf-8") == current_page(), message


def test_a_name_means_one_thing_as_flag_and_as_parameter():
    names = Counter(name for group in settings_classes() for name in own_settings(group))
    assert {"alpha", "window", "threads", "map_path"} <= set(names)
    assert [name for name, times in names.items() if times > 1] == []
