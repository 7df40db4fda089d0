"""The base of every block of options. Each layer declares its blocks, and config/model.py puts them together."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_core import InitErrorDetails, PydanticCustomError

from ratemap.errors import closest_match, suggestion

NAME_PATTERN = r"\w(?:[\w.-]{0,78}\w)?"
PLACEHOLDER = "CHOOSE"
"""The placeholder that `ratemap init` writes for a key that the files do not settle."""


def _safe_name(name: str) -> str:
    """Return the name unchanged, or raise a ValueError if it is not safe as a file name."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(
            f"'{name}' becomes a file name, so it takes up to 80 letters, digits and underscores, "
            "with '-' and '.' allowed inside"
        )
    return name


def require_distinct(names: Iterable[str], cure: str) -> None:
    """Raise a ValueError, ending with `cure`, if two names differ at most in case, as some file systems ignore it."""
    seen = set()
    for name in names:
        if name.casefold() in seen:
            raise ValueError(f"'{name}' is used twice (case does not count). {cure}")
        seen.add(name.casefold())


def refuse_repeats(names: Collection[str], message: str = "a column is named twice in `covariates`") -> None:
    """Raise a ValueError with the message if a name is listed more than once."""
    if len(set(names)) < len(names):
        raise ValueError(message)


Name = Annotated[str, AfterValidator(_safe_name)]
Text = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]


def _detail(kind: str, keys: tuple[str | int, ...], message: str, value: Any) -> InitErrorDetails:
    """Return one entry of a pydantic ValidationError, for the value at a path of keys."""
    return InitErrorDetails(type=PydanticCustomError(kind, "{message}", {"message": message}), loc=keys, input=value)


class Options(pydantic.BaseModel):
    """A frozen block of the config that refuses unknown keys. Its fields' docstrings become the reference page."""

    model_config = pydantic.ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _refuse_stray_boolean(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        """Refuse YAML's `yes` or `no` for a number or a name, which pydantic would take as 1 or 0."""
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation not in (bool, bool | None):
            raise ValueError("this is not a yes-or-no option; put the word in quotes if it is a name")
        return value

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, content: Any, validate: pydantic.ModelWrapValidatorHandler[Self]) -> Self:
        """Report each unknown key with the nearest known one, beside the block's other problems."""
        known = cls.model_fields
        unknown = [key for key in content if key not in known] if isinstance(content, Mapping) else []
        if not unknown:
            return validate(content)
        details = [
            _detail("unknown_key", (str(key),), f"unknown key. {suggestion(str(key), known)}", content[key])
            for key in unknown
        ]
        # Validating as if the keys were spelt correctly keeps one mistake to one message.
        corrected = {closest_match(str(key), known): content[key] for key in unknown}
        try:
            validate({key: value for key, value in {**corrected, **content}.items() if key in known})
        except pydantic.ValidationError as error:
            details += [
                _detail(problem["type"], problem["loc"], problem["msg"], problem["input"])
                for problem in error.errors()
                if not problem["loc"] or problem["loc"][0] in content or problem["type"] == "missing"
            ]
        raise pydantic.ValidationError.from_exception_data(cls.__name__, details)

    @pydantic.model_validator(mode="after")
    def _checked(self) -> Self:
        """Check that the keys go together once each has been validated, and return the options."""
        self._check_keys()
        return self

    def _check_keys(self) -> None:
        """Raise a ValueError if keys that are each valid do not go together.

        A block overrides this, and calls `super()._check_keys()` first if the block that it extends has rules too.
        """


class LabelledMethod(Options):
    """An entry of an analysis's `methods`, which has a method and may have a label."""

    method: str
    """The method's name."""
    label: Name | None = None
    """What tables and file names call this entry; by default the method's name."""

    @property
    def key(self) -> str:
        """The entry's name in tables and file names."""
        return self.label or self.method


class MethodEntry(LabelledMethod):
    """An entry of `methods` in an analysis whose methods all take the same options."""

    TITLES: ClassVar[Mapping[str, str]]
    """Each method in a few words, by name."""

    @property
    def title(self) -> str:
        """The method in a few words, for figures and the report."""
        return self.TITLES[self.method]


def distinct_headings(titles: Mapping[str, str]) -> dict[str, str]:
    """Return the methods' titles by label, with the label appended to any title that two methods have."""
    uses = Counter(titles.values())
    return {key: text if uses[text] == 1 else f"{text}: {key}" for key, text in titles.items()}


def entry_headings(methods: Iterable[MethodEntry]) -> dict[str, str]:
    """Return a distinct heading for each entry of `methods`, by label."""
    return distinct_headings({method.key: method.title for method in methods})


def method_list_annotations(kind: type[MethodEntry]) -> tuple[Any, ...]:
    """Return pydantic annotations for a list of entries with distinct labels, where a method's name alone will do."""

    def as_mappings(content: Any) -> Any:
        """Expand each method name in a list to `{"method": name}`, and raise a ValueError for an unknown method."""
        if not isinstance(content, list):
            return content
        content = [{"method": entry} if isinstance(entry, str) else entry for entry in content]
        for name in (entry.get("method") for entry in content if isinstance(entry, dict)):
            if isinstance(name, str) and name not in kind.TITLES:
                raise ValueError(f"unknown method '{name}'. {suggestion(name, kind.TITLES)}")
        return content

    def distinct(methods: list[MethodEntry]) -> list[MethodEntry]:
        """Return the methods unchanged, or raise a ValueError if two labels differ at most in case."""
        require_distinct((method.key for method in methods), "Give each entry its own `label`")
        return methods

    either = list[Literal[tuple(kind.TITLES)] | kind]  # type: ignore[valid-type, misc]
    return Field(min_length=1), BeforeValidator(as_mappings, json_schema_input_type=either), AfterValidator(distinct)
