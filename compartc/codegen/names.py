"""C identifiers and comments that are safe whatever the user's names and text."""

import re
import unicodedata

from compartc.common.names import free_name
from compartc.ir.distributions import DISTRIBUTIONS, RANDOM
from compartc.ir.operations import OPERATIONS

C_WORDS = """
    alignas alignof asm auto bool break case char const constexpr continue default defined do double else enum errno
    extern false float for goto if inline int linux long nullptr offsetof register restrict return short signed sizeof
    static static_assert struct switch thread_local true typedef typeof union unix unreachable unsigned void volatile
    while NULL WIN32 WIN64 WINNT
"""
# What runtime_c/model.h defines, what the generated functions are called and take, and the words of its pragmas.
_OUR_WORDS = """
    FOR FOR_PARTICLES FOR_PARAMETER_SETS OWN SHARED MATRIX PICKED PICKED_IN_BLOCK WHOLE_NUMBERS V IF TRUTH SUM
    SUM_PICKED SCALAR AT LAW DRAW DRAW_INITIAL DRAW_NOISE DRAW_RANDOM IS_DUE redraw spread_over_stages
    ADD_LOG_LIK t dt pi zero_inflated floored rgammawn rbrownian
    reulermultinom rpois_flow cut_back accumulate cc block entry constants of_time definitions rinit noise
    step rates skeleton conditions amounts rmeasure dmeasure totals jump direct_method evaluate
    flows tangents time_switches balance flows_across
    NONE_MISSING LEAVE_MISSING FROM_DATA
    GCC clang loop unroll full
"""
_RESERVED = frozenset(
    [
        *C_WORDS.split(),
        *_OUR_WORDS.split(),
        *(operation.c_name for operation in OPERATIONS.values() if operation.name.isalnum() or operation.name == "^"),
    ]
    + [prefix + distribution.c_name for distribution in (DISTRIBUTIONS | RANDOM).values() for prefix in "rd"]
)
_TAKEN_FORMS = re.compile(
    r"_.*|(cc|CC)_.*|U?INT\w*|(SIZE|PTRDIFF|WCHAR|WINT|SIG_ATOMIC|RSIZE)_\w+|\w*(int|size|char|diff|align)\w*_t"
)


class Names:
    def __init__(self) -> None:
        self._given: dict[object, str] = {}
        self._taken = set(_RESERVED)

    def of(self, key: object, wish: str) -> str:
        """The identifier for `key`: the same each time, and as near to `wish` as C allows."""
        if key not in self._given:
            name = "".join(map(to_ascii, wish))
            name = f"my_{name}" if _TAKEN_FORMS.fullmatch(name) or _TAKEN_FORMS.fullmatch(f"{name}_") else name
            name = free_name(name, self._taken)
            self._taken.add(name)
            self._given[key] = name
        return self._given[key]


def to_ascii(character: str) -> str:
    if character.isascii():
        return character if character.isalnum() else "_"
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        return words[3].lower() if words[1] == "SMALL" else words[3].capitalize()
    return f"u{ord(character):04x}"


def comment(text: str) -> str:
    line = " ".join("".join(c if c.isprintable() else " " for c in text[:400]).split())
    return f"/* {re.sub(r'(?<=[*/?])(?=[*/?])(?<![*](?=[*]))', ' ', line)} */"
