"""Pipelines of scikit-learn, MNE and pyRiemann: converted as they are, or fitted again."""

import mne
import numpy as np
import pytest
from mne import decoding
from pyriemann import classification, estimation, spatialfilters
from pyriemann.channelselection import ElectrodeSelection
from pyriemann.estimation import Covariances, ERPCovariances, XdawnCovariances
from pyriemann.preprocessing import Whitening
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from scipy.special import expit
from sklearn import preprocessing
from sklearn.decomposition import PCA, FastICA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as Lda
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression as Logistic
from sklearn.linear_model import RidgeClassifier, SGDClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, LinearSVC

from bciserve.client import Client
from bciserve.engine import InputError, Session, Status
from bciserve.engine._inference import run_graph
from bciserve.lab import Event, Recording, decode, evaluate, from_sklearn, read_recording, train
from bciserve.lab._export import restore
from bciserve.lab._models import fitted_scale
from support import CLASSES

CHANNELS, RATE, LENGTH = ["C3", "Cz", "C4", "Pz"], 100, 30
SHAPE = {"channels": CHANNELS, "sample_rate": RATE, "window": LENGTH / RATE}


def volts(seed, classes=2):
    """Simulated trials whose classes overlap, so that probabilities are neither 0 nor 1."""
    random, labels = np.random.default_rng(seed), np.arange(60) % classes
    sources = random.normal(size=(len(labels), 4, LENGTH))
    sources[np.arange(len(labels)), labels] *= 1.2
    return 1e-5 * ((np.eye(4) + 0.5) @ sources + 0.3), labels


def fitted(*steps, classes=2, scale=1e6, names=None):
    trials, labels = volts(0, classes)
    with mne.use_log_level("error"):
        return make_pipeline(*steps).fit(trials * 1e6 / scale, np.take(names or range(3), labels))


def probabilities(decoder, trials):
    signal = np.ascontiguousarray(1e6 * trials.transpose(0, 2, 1), np.float32)
    return np.exp(run_graph(decoder, signal, [])[0])


@pytest.fixture
def convert(tmp_path):
    def convert(pipeline, **changes):
        return from_sklearn(pipeline, out=tmp_path / "a.onnx", **SHAPE | changes)

    return convert


PIPELINES = {
    "MNE's CSP": (3, decoding.CSP(3), Lda()),
    "CSP without the log": (2, decoding.CSP(2, log=False), decoding.LinearModel(Logistic())),
    "CSP as a filter": (
        2,
        decoding.CSP(3, transform_into="csp_space"),
        Covariances("oas"),
        classification.TSClassifier("euclid", clf=Logistic(C=100)),
    ),
    "pyRiemann's CSP": (2, Covariances("lwf"), spatialfilters.CSP(2), "passthrough", Lda()),
    "MDM": (2, Covariances("cov"), estimation.Shrinkage(), classification.MDM("logeuclid")),
    "FgMDM": (2, Covariances(), ElectrodeSelection(3), classification.FgMDM()),
    "xDAWN covariances": (2, XdawnCovariances(1, estimator="lwf"), TangentSpace(), Logistic()),
    "ERP covariances": (
        3,
        ERPCovariances(svd=1, estimator="corr"),
        Whitening(dim_red={"n_components": 4}),
        TangentSpace("euclid"),
        preprocessing.MinMaxScaler(),
        SGDClassifier("log_loss", alpha=0.1, random_state=0),
    ),
    "xDAWN": (
        2,
        spatialfilters.Xdawn(1),
        decoding.Vectorizer(),
        preprocessing.StandardScaler(),
        SelectKBest(k=9),
        GridSearchCV(Logistic(), {"C": [0.1, 1]}, cv=2),
    ),
    "MNE's xDAWN": (
        2,
        decoding.Scaler(scalings="median"),
        decoding.UnsupervisedSpatialFilter(PCA(3)),
        decoding.XdawnTransformer(1),
        decoding.Vectorizer(),
        PCA(5, whiten=True),
        Lda("lsqr", "auto"),
    ),
}


@pytest.mark.parametrize("name", PIPELINES)
def test_it_gives_the_pipelines_own_probabilities(name, convert):
    classes, *steps = PIPELINES[name]
    pipeline, trials = fitted(*steps, classes=classes), volts(1)[0]
    expected = pipeline.predict_proba(trials)
    assert np.mean((expected > 0.02) & (expected < 0.98)) > 0.5
    assert np.ptp(expected[:, 0]) > 0.1
    np.testing.assert_allclose(probabilities(convert(pipeline), trials), expected, atol=1e-5)


def test_a_search_over_a_whole_pipeline_gives_its_best(convert):
    pipeline = make_pipeline(Covariances(), spatialfilters.CSP(), Lda())
    search = GridSearchCV(pipeline, {"csp__nfilter": [1, 2]}, cv=2).fit(*volts(0))
    trials = volts(1)[0]
    found = probabilities(convert(search), trials)
    np.testing.assert_allclose(found, search.predict_proba(trials), atol=1e-5)


@pytest.mark.parametrize("classifier", [LinearSVC(), SVC(kernel="linear")])
def test_a_classifier_with_no_probabilities_keeps_its_scores(classifier, convert, caplog):
    pipeline, trials = fitted(decoding.CSP(2), classifier), volts(1)[0]
    found = probabilities(convert(pipeline), trials)[:, 1]
    np.testing.assert_allclose(found, expit(pipeline.decision_function(trials)), atol=1e-5)
    assert "has no probabilities" in caplog.text


@pytest.mark.parametrize("scale", [1, 1e6])
def test_the_unit_shows_behind_whitening_and_a_flat_channel(scale):
    trials, labels = volts(0)
    trials *= 1e6 / scale
    sources = decoding.UnsupervisedSpatialFilter(FastICA(2, tol=1, random_state=0))
    whitened = make_pipeline(sources, Covariances(), classification.MDM()).fit(trials, labels)
    trials[:, 0] = 0
    scaled = make_pipeline(decoding.Vectorizer(), preprocessing.StandardScaler(), Logistic())
    assert [fitted_scale(whitened), fitted_scale(scaled.fit(trials, labels))] == [scale, scale]


def test_the_unit_is_found_or_asked_for(convert, caplog):
    pipeline, trials = fitted(decoding.CSP(2), Lda(), scale=1), volts(1)[0]
    found = probabilities(convert(pipeline), trials)
    np.testing.assert_allclose(found, pipeline.predict_proba(1e6 * trials), atol=1e-5)
    assert "seems" not in caplog.text
    convert(pipeline, scale=1e6)
    assert "seems to be fitted on microvolts" in caplog.text
    with pytest.raises(InputError, match="scale=1e6 if it was fitted on volts"):
        convert(fitted(decoding.CSP(2), Lda(), scale=1e3))


@pytest.mark.parametrize(
    ("classes", "names", "columns"),
    [
        (None, ("T1", "T2"), [0, 1]),
        (["left", "right"], ("left", "right"), [0, 1]),
        (["T2", "T1"], ("T2", "T1"), [1, 0]),
        ({"T2": "right", "T1": "left"}, ("right", "left"), [1, 0]),
    ],
)
def test_a_class_stays_with_its_label(classes, names, columns, convert):
    pipeline, trials = fitted(decoding.CSP(2), Lda(), names=["T1", "T2"]), volts(1)[0]
    decoder = convert(pipeline, classes=classes)
    assert decoder.manifest.classes == names
    expected = pipeline.predict_proba(trials)[:, columns]
    np.testing.assert_allclose(probabilities(decoder, trials), expected, atol=1e-5)


def test_an_epoch_lines_up_with_mnes(convert, unseen, caplog):
    signal = unseen.samples[:, :4].T * 1e-6
    raw = mne.io.RawArray(signal, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")
    events = np.array([[200 + 50 * n, 0, n % 2] for n in range(40)])
    raw.set_eeg_reference(verbose="error")
    trials = mne.Epochs(raw, events, None, -0.1, 0.19, None, preload=True, verbose="error")[:]
    steps = decoding.Vectorizer(), preprocessing.StandardScaler(), Logistic(C=0.01)
    pipeline = make_pipeline(*steps).fit(trials.get_data(), events[:, 2])

    convert(pipeline)
    assert "Give `epoch_end`" in caplog.text
    decoder = convert(pipeline, reference="average", epoch_end=0.19 + 1 / RATE)
    marks = [Event("flash", int(at)) for at in events[:, 0]]
    decisions = decode(decoder, Recording(unseen.samples[:, :4], CHANNELS, RATE, marks))
    found = [each.probabilities for each in decisions]
    np.testing.assert_allclose(found, pipeline.predict_proba(trials.get_data()), atol=1e-4)


def test_it_warns_of_zero_phase_filters_and_claims_nothing_unmeasured(convert, caplog):
    decoder = convert(fitted(decoding.CSP(2), Lda()), band=(8, 30))
    assert "in volts, through a causal filter. If it was fitted on zero-phase" in caplog.text
    assert "model=pipeline" in caplog.text
    assert (decoder.manifest.false_rate, decoder.manifest.provenance.held_out) == (None, None)
    noise = np.random.default_rng(0).normal(0, 10, (10 * RATE, 4))
    assert Session(decoder, CHANNELS, RATE).feed(noise)[-1].status is Status.NOT_EEG


class Doubled(preprocessing.StandardScaler):
    def transform(self, features):
        return 2 * super().transform(features)


def tanh_filter():
    return decoding.UnsupervisedSpatialFilter(preprocessing.FunctionTransformer(np.tanh))


@pytest.mark.parametrize(
    ("steps", "changes", "message"),
    [
        ([decoding.CSP(2), RandomForestClassifier(2)], {}, "RandomForestClassifier is not supp"),
        ([decoding.CSP(2), Doubled(), Lda()], {}, "Doubled is not supported"),
        ([decoding.CSP(2), SVC()], {}, "SVC with kernel='rbf' is not supported"),
        ([decoding.CSP(2), Lda(), Logistic()], {}, "Analysis with a step after it"),
        ([Covariances(np.cov), classification.MDM()], {}, "Covariances with estimator="),
        ([Covariances(), TangentSpace(tsupdate=True), Lda()], {}, "tsupdate=True"),
        ([Covariances(), classification.MDM("wasserstein")], {}, "metric='wasserstein'"),
        ([tanh_filter(), decoding.CSP(2), Lda()], {}, "SpatialFilter gives other values"),
        ([decoding.CSP(2), Lda()], {"channels": ["C3"]}, r"CSP fails on .* \(8, 1, 30\)"),
        ([decoding.Vectorizer(), Lda()], {"window": 0.29}, "window=30 / 100"),
        ([decoding.CSP(2), Lda()], {"classes": ["a", "b", "c"]}, "labels are '0', '1'"),
        ([decoding.CSP(2), Lda()], {"classes": {"T1": "a", "T2": "b"}}, "labels are '0', '1'"),
        ([decoding.CSP(2), Lda()], {"reference": "Cz"}, "Unknown reference"),
    ],
)
def test_what_cannot_be_converted_is_named(steps, changes, message, convert, tmp_path):
    with pytest.raises(InputError, match=message):
        convert(fitted(*steps), **changes)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("pipeline", [make_pipeline(decoding.CSP(), Lda()), "model.pkl"])
def test_what_is_not_fitted_is_refused(pipeline, convert):
    with pytest.raises(InputError, match="not a fitted scikit-learn classifier"):
        convert(pipeline)


def test_it_is_fitted_again_behind_the_front_end(training, unseen, tmp_path):
    pipeline = make_pipeline(Covariances(), spatialfilters.CSP(4), Lda())
    settings = {"classes": CLASSES, "out": tmp_path / "a.onnx"}
    decoder = train([training], model=pipeline, **settings)
    assert not hasattr(pipeline, "classes_")
    assert decoder.manifest.provenance.held_out.accuracy > 0.8
    assert decoder.manifest.false_rate
    assert evaluate(decoder, [unseen]).auc > 0.9
    assert restore(decoder) is None  # or a report would draw a model that has learned nothing
    with pytest.raises(InputError, match=r"options=\{'pipeline'"):
        train([training], base=decoder, out=tmp_path / "b.onnx")
    with pytest.raises(InputError, match="cannot be recentred"):
        train([training], base=decoder, labels=False, out=tmp_path / "b.onnx")


def test_mnes_scaler_is_fitted_again_on_volts(training, tmp_path):
    scaler = decoding.Scaler(mne.create_info(len(training.channels), training.sample_rate, "eeg"))
    settings = {"classes": CLASSES, "span": (1, 1.1), "model": "sklearn", "out": tmp_path / "a"}
    signal, found = training.samples[None, :13].astype(np.float32), []
    for first in (scaler, "passthrough"):
        pipeline = make_pipeline(first, decoding.Vectorizer(), RidgeClassifier(1e4))
        decoder = train(training, options={"pipeline": pipeline}, **settings)
        found.append(run_graph(decoder, signal, [])[0])
    np.testing.assert_allclose(*found, atol=1e-4)


def test_how_rare_a_class_is_counts_once(unseen, tmp_path):
    """The labels say nothing, so the probabilities should be their shares."""
    events = [Event("rare" if n % 5 == 0 else "usual", 300 + 30 * n) for n in range(150)]
    recording = Recording(unseen.samples, unseen.channels, unseen.sample_rate, events)
    options = {"pipeline": make_pipeline(decoding.Vectorizer(), Logistic(C=1e-9))}
    settings = {"classes": ["usual", "rare"], "epochs": True, "span": (0, 0.1)}
    decoder = train(recording, model="sklearn", options=options, out=tmp_path / "a", **settings)
    assert decoder.manifest.priors == pytest.approx((0.8, 0.2))
    signal = np.zeros((1, decoder.manifest.graph_length, len(decoder.manifest.channels)), "f")
    np.testing.assert_allclose(np.exp(run_graph(decoder, signal, [])[0]), 0.5, atol=0.01)


@pytest.mark.parametrize(
    "steps", [(Covariances(), TangentSpace(), Logistic()), (decoding.CSP(4), Lda())]
)
def test_served_on_real_imagery_it_agrees_with_the_original(steps, data, server, tmp_path):
    first, second = (read_recording(data / f"imagery/S001/S001R{n:02}.edf") for n in (4, 8))
    band = butter(4, (8, 30), "bandpass", fs=160, output="sos")

    def trials(recording, ends):
        filtered = sosfilt(band, 1e-6 * recording.samples.astype(float), axis=0)
        return np.array([filtered[end - 320 : end].T for end in ends])

    labels, onsets = zip(*(each for each in first.events if each.name != "T0"), strict=True)
    with mne.use_log_level("error"):
        pipeline = make_pipeline(*steps).fit(trials(first, np.add(onsets, 400)), labels)
    source = {"channels": first.channels, "sample_rate": 160}
    decoder = from_sklearn(pipeline, out=tmp_path / "a", window=2, band=(8, 30), **source)
    with Client(server, user=f"own-{len(steps)}") as client:
        client.push(bytes(decoder))
        with client.open(**source, replay=True, decision_rate=2) as stream:
            stream.send(second.samples[:2400])
            stream.finish()
            # By then the filters have forgotten how they started.
            decisions = [each for each in stream if each.label and each.sample_index > 800]
    assert len(decisions) >= 15
    expected = pipeline.predict_proba(trials(second, [each.sample_index for each in decisions]))
    np.testing.assert_allclose([each.probabilities for each in decisions], expected, atol=1e-3)
