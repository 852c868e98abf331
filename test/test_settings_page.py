from collections import Counter

from support.settings_page import PAGE, current_page, own_settings, settings_classes


def test_the_page_is_current():
    message = "run `cd test && python -m support.settings_page`"
    assert PAGE.read_text(encoding="utf-8") == current_page(), message


def test_a_name_means_one_thing_as_flag_and_as_parameter():
    names = Counter(name for group in settings_classes() for name in own_settings(group))
    assert {"alpha", "window", "threads", "map_path"} <= set(names)
    assert [name for name, times in names.items() if times > 1] == []


def test_a_parameter_stands_once_under_the_nodes_that_take_it():
    sections = dict(part.split("\n", 1) for part in current_page().split("\n## ")[1:])

    def titles(name):
        return [title for title, table in sections.items() if f"\n| `{name}`" in table]

    assert titles("map_path") == ["Every node"]
    assert titles("close_loops") == ["`mapper_node`"]
    assert titles("image_transport") == ["`mapper_node`, `localizer_node`"]
    assert titles("image_topic") == ["Commands only"]
