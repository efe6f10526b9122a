"""What makes a subclass of an estimator stand in under scikit-learn's name for it."""

import inspect
from typing import Any, TypeVar

from sklearn.linear_model import LogisticRegressionCV
from sklearn.utils.class_weight import compute_class_weight

Class = TypeVar("Class", bound=type)

#: Version 1.8 rewrote the logistic models, and dropped this argument.
IS_BEFORE_1_8 = "multi_class" in inspect.signature(LogisticRegressionCV).parameters
#: Version 1.10 rewrote them again, and added this one.
IS_SINCE_1_10 = "alphas" in inspect.signature(LogisticRegressionCV).parameters
#: Before 1.7, the linear classifiers' "balanced" class weights ignored sample weights.
BALANCES_COUNTS = (
    "sample_weight" not in inspect.signature(compute_class_weight).parameters
)


def defaults_of(twin: type, *names: str) -> dict[str, Any]:
    """Return the defaults of those of the named arguments that `twin` takes."""
    theirs = inspect.signature(twin).parameters
    return {name: theirs[name].default for name in names if name in theirs}


class stands_in_for:
    """A decorator for a subclass that has the name of its twin in scikit-learn.

    The subclass takes its base's arguments, and shares its documentation of them.

    Parameters
    ----------
    twin : type
        The installed scikit-learn's class.
    *changing : str
        The arguments that differ between versions of scikit-learn. Those that `twin`
        takes get its defaults, and are added if the base lacks them.
    """

    def __init__(self, twin: type, *changing: str) -> None:
        self.defaults = defaults_of(twin, *changing)

    def __call__(self, cls: Class) -> Class:
        base = cls.__bases__[-1]
        _, heading, sections = inspect.cleandoc(base.__doc__ or "").partition(
            "Parameters\n"
        )
        summary = inspect.cleandoc(cls.__doc__ or "")
        cls.__doc__ = f"{summary}\n\n{heading}{sections.partition('Examples')[0]}"
        if self.defaults:
            cls.__init__ = _constructor(cls, self.defaults)  # type: ignore[misc]
        return cls


def _constructor(cls: Any, defaults: dict[str, Any]) -> Any:
    """Return a constructor like that of `cls`, but with these defaults."""
    inherited = inspect.signature(cls.__init__)
    parameters = dict(inherited.parameters)
    for name, default in defaults.items():
        added = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY)
        parameters[name] = parameters.get(name, added).replace(default=default)
    signature = inherited.replace(parameters=list(parameters.values()))

    def __init__(*args: Any, **kwargs: Any) -> None:
        try:
            given = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{cls.__name__}.__init__() {error}") from None
        given.apply_defaults()
        estimator = given.arguments.pop("self")
        for name, value in given.arguments.items():
            setattr(estimator, name, value)

    # scikit-learn reads an estimator's parameters from this.
    __init__.__signature__ = signature  # type: ignore[attr-defined]
    __init__.__qualname__ = f"{cls.__qualname__}.__init__"
    return __init__
