"""The base of every block of options. Each floor declares its own; config/model.py puts them together."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from ratemap.errors import nearest, suggestion

NAME_PATTERN = r"\w(?:[\w.-]{0,78}\w)?"
OPEN = "CHOOSE"
"""The placeholder that `ratemap init` writes for a key that the files do not settle."""


def _safe_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(
            f"'{name}' becomes a file name, so it takes up to 80 letters, digits and underscores, "
            "with '-' and '.' allowed inside"
        )
    return name


def require_distinct(names: Iterable[str], cure: str) -> None:
    """Names become file names, and some file systems ignore case."""
    seen = set()
    for name in names:
        if name.casefold() in seen:
            raise ValueError(f"'{name}' is used twice (case does not count). {cure}")
        seen.add(name.casefold())


Name = Annotated[str, AfterValidator(_safe_name)]
Text = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]


def _detail(kind: str, place: tuple[str | int, ...], message: str, given: Any) -> InitErrorDetails:
    return InitErrorDetails(type=PydanticCustomError(kind, "{message}", {"message": message}), loc=place, input=given)


class Options(BaseModel):
    """Frozen options whose attribute docstrings are the reference page."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _yes_is_not_one(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation not in (bool, bool | None):
            raise ValueError("this is not a yes-or-no option; put the word in quotes if it is a name")
        return value

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Report each unknown key with the nearest known one, beside the block's other problems."""
        known = cls.model_fields
        unknown = [key for key in given if key not in known] if isinstance(given, Mapping) else []
        if not unknown:
            return validate(given)
        details = [
            _detail("unknown_key", (str(key),), f"unknown key. {suggestion(str(key), known)}", given[key])
            for key in unknown
        ]
        # Checking as if the slip were mended keeps one mistake to one message.
        mended = {nearest(str(key), known): given[key] for key in unknown}
        try:
            validate({key: value for key, value in {**mended, **given}.items() if key in known})
        except ValidationError as error:
            details += [
                _detail(found["type"], found["loc"], found["msg"], found["input"])
                for found in error.errors()
                if not found["loc"] or found["loc"][0] in given or found["type"] == "missing"
            ]
        raise ValidationError.from_exception_data(cls.__name__, details)


class Labelled(Options):
    """An entry of an analysis's `methods`."""

    method: str
    """The method's name."""
    label: Name | None = None
    """What tables and file names call this entry; by default the method's name."""

    @property
    def key(self) -> str:
        return self.label or self.method


class Entry(Labelled):
    """One of an analysis whose methods share their options."""

    TITLES: ClassVar[Mapping[str, str]]
    """Each method in a few words, by name."""

    @property
    def title(self) -> str:
        return self.TITLES[self.method]


def distinct_headings(titles: Mapping[str, str]) -> dict[str, str]:
    """Each method in words by its label, with the label added where two would read the same."""
    uses = Counter(titles.values())
    return {key: text if uses[text] == 1 else f"{text}: {key}" for key, text in titles.items()}


def entry_headings(methods: Iterable[Entry]) -> dict[str, str]:
    return distinct_headings({method.key: method.title for method in methods})


def entries(kind: type[Entry]) -> tuple[Any, ...]:
    """Annotations for a list of entries with distinct labels, in which a method's name alone will do."""

    def as_mappings(given: Any) -> Any:
        if not isinstance(given, list):
            return given
        given = [{"method": entry} if isinstance(entry, str) else entry for entry in given]
        for name in (entry.get("method") for entry in given if isinstance(entry, dict)):
            if isinstance(name, str) and name not in kind.TITLES:
                raise ValueError(f"unknown method '{name}'. {suggestion(name, kind.TITLES)}")
        return given

    def distinct(methods: list[Entry]) -> list[Entry]:
        require_distinct((method.key for method in methods), "Give each entry its own `label`")
        return methods

    either = list[Literal[tuple(kind.TITLES)] | kind]  # type: ignore[valid-type, misc]
    return Field(min_length=1), BeforeValidator(as_mappings, json_schema_input_type=either), AfterValidator(distinct)
