import dataclasses
from html.parser import HTMLParser

import pytest

from bciserve.lab import evaluate, train

HOSTILE = '<script>alert("$x^$")</script>'
EVERYONE = {
    "Confusion",
    "ROC",
    "Calibration",
    "Class spectra",
    "Scalp map",
}
EXCITING = "The input that most excites each class"
OWN_VIEWS = {
    "auto": {"Linear weights", "Accuracy against decision time"},
    "ernn": {
        EXCITING,
        "Forecast error",
        "Running free",
        "Accuracy against window",
        "Bit rate against window",
    },
    "cnn-la": {EXCITING, "Learned filters", "Layer outputs"},
    "erp-svm": {EXCITING, "Linear weights", "Mean responses"},
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("model", OWN_VIEWS)
def test_the_page_stands_alone_and_names_stay_text(model, training, unseen, tmp_path):
    options = {"updates": 10} if model in ("ernn", "cnn-la") else {}
    classes = {"left": HOSTILE, "right": "_右"}
    decoder = train(
        [training],
        classes=classes,
        model=model,
        options=options,
        channels=["C3", "C4"],
        out=tmp_path / "a",
    )
    evaluate(decoder, [dataclasses.replace(unseen, name=HOSTILE)], report=tmp_path / "a.html")

    page = Page(tmp_path / "a.html")
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert EVERYONE | OWN_VIEWS[model] <= {each["alt"] for each in images}
    assert all(each["src"].startswith("data:image/png") for each in images)
    assert not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    assert HOSTILE in page.text
    assert "simulated" in page.text
