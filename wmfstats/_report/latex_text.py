"""Any text as LaTeX that pdflatex can set without a further package.

Letters of other scripts, such as Cyrillic or Chinese, stay as they are: a document in such a
language has the packages or the engine for them.
"""

from __future__ import annotations

import re
import unicodedata

from wmfstats._report.typeset import printable


def _pairs(table: str) -> dict[str, str]:
    """Read a table in which each word is a character, and then its LaTeX."""
    return {word[0]: word[1:] for word in table.split()}


_MATHEMATICS = _pairs(r"""
    α\alpha β\beta γ\gamma δ\delta ε\epsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa λ\lambda μ\mu
    ν\nu ξ\xi οo π\pi ρ\rho ς\varsigma σ\sigma τ\tau υ\upsilon φ\phi χ\chi ψ\psi ω\omega
    Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega
    ɑ\alpha ɛ\varepsilon ɣ\gamma ∆\Delta ∑\sum ∏\prod ∫\int √\surd ∂\partial ∇\nabla ∞\infty
    ℓ\ell ℏ\hbar ħ\hbar ĸ\kappa ℵ\aleph ∅\emptyset ⌀\oslash ∠\angle
    −- ×\times ✕\times ✗\times ✘\times ⨯\times ∓\mp ∗\ast ∘\circ ∙\cdot ⋅\cdot ∕/ ∖\setminus
    ⊕\oplus ⊖\ominus ⊗\otimes ⊙\odot ⋯\cdots ∶:
    ≤\leq ≥\geq ⩽\leq ⩾\geq ≦\leq ≧\geq ≠\neq ≈\approx ∼\sim ≃\simeq ≅\cong ≡\equiv ≐\doteq
    ≪\ll ≫\gg ≺\prec ≻\succ ∝\propto ⊥\perp ∥\parallel ∣\mid ≔:=
    ≲\stackrel{<}{\sim} ≳\stackrel{>}{\sim}
    ∈\in ∉\notin ∋\ni ⊂\subset ⊃\supset ⊆\subseteq ⊇\supseteq ∩\cap ∪\cup ∧\wedge ∨\vee
    ∀\forall ∃\exists
    ↔\leftrightarrow ↕\updownarrow ↗\nearrow ↘\searrow ↙\swarrow ↖\nwarrow ↦\mapsto
    ⇒\Rightarrow ⇐\Leftarrow ⇔\Leftrightarrow ⇑\Uparrow ⇓\Downarrow ⇌\rightleftharpoons
    ⟶\longrightarrow ⟵\longleftarrow ➔\rightarrow ➜\rightarrow
    ⟨\langle ⟩\rangle ⌊\lfloor ⌋\rfloor ⌈\lceil ⌉\rceil
    ′^\prime ʹ^\prime ″^{\prime\prime} ‴^{\prime\prime\prime} †^\dagger ˚^\circ
    △\triangle ▽\bigtriangledown ●\bullet ○\circ ◇\diamond ★\star ⋆\star ✓\surd ✔\surd
""")
_TEXT = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **_pairs(r"""
        \\textbackslash{} ~\textasciitilde{} ^\textasciicircum{} <\textless{} >\textgreater{}
        |\textbar{} [{[} ]{]} *{*} ‐- ‑- ‒– ―— ⁄/ ʼ' ʻ` ‛` ‟``
        ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX ĦH ŦT ŧt
    """),
    # LaTeX's default font encoding lacks these.
    **{
        sign: rf"\UseTextSymbol{{T1}}{{{command}}}"
        for sign, command in _pairs(r"""
            «\guillemotleft »\guillemotright ‹\guilsinglleft ›\guilsinglright „\quotedblbase
            ‚\quotesinglbase ð\dh Ð\DH þ\th Þ\TH đ\dj Đ\DJ ŋ\ng Ŋ\NG
        """).items()
    },
}
# LaTeX reads these by itself, as it does the rest of Latin-1.
_KNOWN = frozenset("–—‘’“”‡•…‰‱‖€₩₦₫₱₡₤№™℃←↑→↓")

# By combining mark
_TEXT_ACCENTS = {
    **dict(zip("\u0300\u0301\u0302\u0303\u0304\u0305\u0306\u0307", "`'^~==u.", strict=True)),
    **dict(zip("\u0308\u030a\u030b\u030c\u0323\u0327\u0331", '"rHvdcb', strict=True)),
    "\u0328": r"UseTextAccent{T1}{\k}",
}
_MATHEMATICAL_ACCENTS = {
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0305": "bar",
    "\u0307": "dot",
    "\u0308": "ddot",
}
_WITH_ITS_MARKS = re.compile(".[\u0300-\u036f]*")
_MARK_OR_SIGN = re.compile("[\u02b0-\u036f\u2000-\u2bff]")  # whatever their category
_LAST_PLAIN_LETTER = "ž"  # LaTeX knows the accented letters up to here, but for those with ogonek


def _accented(letter: str, marks: str) -> str | None:
    """Write a letter under its combining marks, as in x̄ or β̂; None if LaTeX lacks one."""
    is_mathematics = letter in _MATHEMATICS
    accents = _MATHEMATICAL_ACCENTS if is_mathematics else _TEXT_ACCENTS
    if not set(marks) <= accents.keys():
        return None
    text = _MATHEMATICS[letter] if is_mathematics else _character(letter)
    for mark in marks:
        text = rf"\{accents[mark]}{{{text}}}"
    return f"${text}$" if is_mathematics else text


def _variant(character: str) -> str | None:
    """Write a raised, lowered, joined or full-width form by means of the plain characters."""
    tag, *codes = unicodedata.decomposition(character).split() or [""]
    if not tag.startswith("<"):
        return None
    plain = escape_latex("".join(chr(int(code, 16)) for code in codes))
    if _MARK_OR_SIGN.match(character) and max(plain, default="") > "ÿ":
        return None  # its plain form is a letter of another script
    if tag in ("<super>", "<sub>"):
        if re.fullmatch(r"[\d+]|\$-\$", plain):
            return f"${'^' if tag == '<super>' else '_'}{plain.strip('$')}$"
        return rf"\text{tag[1:-1]}script{{{plain}}}"
    return rf"\,{plain}" if tag == "<fraction>" else plain  # or 1½ would read as 11/2


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character in _MATHEMATICS:
        return f"${_MATHEMATICS[character]}$"
    if character in _KNOWN or (character <= "ÿ" and character not in "¹²³"):
        return character
    if (variant := _variant(character)) is not None:
        return variant
    category = unicodedata.category(character)
    name = unicodedata.name(character, f"U+{ord(character):04X}")
    if category == "Cf" or name.startswith("VARIATION SELECTOR"):  # they are invisible
        return ""
    is_sign = category[0] in "SC" or _MARK_OR_SIGN.match(character)
    return f"{{[}}{name.lower()}{{]}}" if is_sign else character


def _with_its_marks(found: re.Match[str]) -> str:
    text = found[0]
    letter, *marks = list(unicodedata.normalize("NFD", text))
    is_known = len(text) == 1 and text <= _LAST_PLAIN_LETTER and "\u0328" not in marks
    if marks and not is_known and (letter.isascii() or letter in _MATHEMATICS or letter in _TEXT):
        accented = _accented(letter, "".join(marks))
        if accented is not None:
            return accented
    return "".join(map(_character, text))


def escape_latex(text: str) -> str:
    """Write text as LaTeX. A sign that LaTeX lacks is given by its name, in brackets."""
    composed = unicodedata.normalize("NFC", printable(text))
    escaped = _WITH_ITS_MARKS.sub(_with_its_marks, composed)
    return re.sub("-(?=-)", "-{}", escaped)  # "--" would be one dash
