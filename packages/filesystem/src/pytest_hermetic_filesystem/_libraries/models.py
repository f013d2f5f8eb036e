"""These libraries load and save trained models in compiled code. The probes read their paths."""

from pytest_hermetic_filesystem._rows import PathProbe

SAFETENSORS = (
    PathProbe("safetensors._safetensors_rust:safe_open.__new__", "read", "cls, filename"),
    PathProbe("safetensors._safetensors_rust:serialize_file", "write", "tensor_dict, filename"),
)

TOKENIZERS = (
    PathProbe("tokenizers:Tokenizer.from_file", "read"),
    PathProbe("tokenizers:Tokenizer.save", "write", "self, path"),
)

_TRAINER = "sentencepiece:SentencePieceTrainer._Train"
SENTENCEPIECE = (
    # The first is from its pybind11 builds, and the second from the older ones by SWIG.
    *(
        PathProbe(f"sentencepiece._sentencepiece:{name}", "read", "self, filename", optional=True)
        for name in ("SentencePieceProcessor.LoadFromFile", "SentencePieceProcessor_LoadFromFile")
    ),
    PathProbe(
        _TRAINER,
        lambda *_, model_writer=None, **__: None if model_writer else "write",
        "*, model_prefix",
    ),
    PathProbe(_TRAINER, "read", "*, input"),
)

ONNXRUNTIME = (
    PathProbe(
        "onnxruntime.capi.onnxruntime_inference_collection:InferenceSession.__init__",
        "read",
        "self, path_or_bytes",
    ),
)


def _unless_rows(self: object, data: object, *_: object, **__: object) -> str | None:
    """A list is the data itself, whatever it holds."""
    return None if isinstance(data, list | tuple) else "read"


XGBOOST = (
    PathProbe("xgboost.core:Booster.load_model", "read", "self, fname"),
    PathProbe("xgboost.core:Booster.save_model", "write", "self, fname"),
    PathProbe("xgboost.core:DMatrix.__init__", _unless_rows, "self, data"),
    PathProbe("xgboost.core:DMatrix.save_binary", "write", "self, fname"),
)

LIGHTGBM = (
    PathProbe("lightgbm.basic:Booster.__init__", "read", "self, params, train_set, model_file"),
    PathProbe("lightgbm.basic:Booster.save_model", "write", "self, filename"),
    PathProbe("lightgbm.basic:Booster.predict", _unless_rows, "self, data"),
    PathProbe("lightgbm.basic:Dataset.__init__", _unless_rows, "self, data"),
    PathProbe("lightgbm.basic:Dataset.save_binary", "write", "self, filename"),
)
