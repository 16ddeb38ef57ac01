"""Writes the report's page, and reads its entries back. The page needs no script or other file."""

import json
import re
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from html import escape
from typing import Any

from ...support.words import figure
from ..review.figures import TITLES, in_words
from ..review.rules import HAS_A_NOTE, common_notes
from ..settings_file import from_document
from .entries import Entry
from .methods import paragraph, references, settings_in_words
from .pictures import Contrast, shared_contrasts

#: A file that begins otherwise is not continued. Raise the number if the entries change their form.
_BEGINNING = '<!DOCTYPE html><html lang="en" data-fractional-tv-report="1">\n'
#: What a later run needs is JSON, in elements that a browser neither shows nor runs.
_SETTINGS = re.compile(r"<section class=\"methods\" id=\"(\w+)\"><script [^>]*>([^<]*)</script>")
_ENTRY = re.compile(r"<article [^>]*data-methods=\"(\w*)\"><script [^>]*>([^<]*)</script>")
_PNG = re.compile(r'src="data:image/png;base64,([^"]*)"')
#: The list at the top names this many files. All are below.
_MOST_LISTED = 30

_HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Denoising report</title>
<style>
:root { color-scheme: light dark; --line: #8886; --mark: light-dark(#9a3d00, #ffb066) }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1060px; margin: auto; padding: 0 16px 3em;
 overflow-wrap: anywhere }
article { border-top: 1px solid var(--line); padding-bottom: 12px; content-visibility: auto;
 contain-intrinsic-size: auto 290px }
h3 { margin: 10px 0 2px; font-size: 1.05em; white-space: pre-wrap }
p { margin: 4px 0 }
section { margin-bottom: 1em }
nav a { margin-right: 1.5em }
.review { color: var(--mark); font-weight: 600 }
.quiet, figcaption, th { opacity: 0.75; font-size: 0.9em; font-weight: normal }
.channel { display: flex; flex-wrap: wrap; gap: 8px; margin-top: 6px; align-items: flex-start }
figure { margin: 0 }
img { display: block; width: 192px; height: 192px; object-fit: contain; image-rendering: pixelated }
.channel table { width: 220px }
th, caption { text-align: left; padding-right: 1em }
caption { font-weight: 600 }
blockquote { margin: 8px 0; padding: 8px 14px; border-left: 3px solid var(--line) }
@media print { article { content-visibility: visible; break-inside: avoid } }
</style>
<h1>Denoising report</h1>
"""


def write_page(entries: Sequence[Entry], reviews: Mapping[str, str]) -> Iterator[str]:
    """Yield the page in parts. The `reviews` are by the entries' outputs."""
    by_name = sorted(entries, key=lambda entry: _natural(entry.output))
    failed = [entry for entry in by_name if entry.failure]
    finished = [entry for entry in by_name if not entry.failure]
    marked = [entry for entry in finished if reviews[entry.output]]
    marked.sort(key=lambda entry: reviews[entry.output] == HAS_A_NOTE)
    others = [entry for entry in finished if not reviews[entry.output]]
    contrasts = shared_contrasts(channel for entry in finished for channel in entry.looks.channels)
    groups = defaultdict(list)
    for entry in finished:
        groups[entry.release, entry.settings].append(entry)
    numbers = {key: number for number, key in enumerate(groups, 1)}

    yield _BEGINNING + _HEAD
    yield _overview(finished, marked, len(failed), reviews)
    for key, members in groups.items():
        yield _methods(members, numbers[key], len(groups) > 1)
    yield _about_the_pictures(contrasts)
    for anchor, title, part in (
        ("review", "To review", marked),
        ("failed", "Failed", failed),
        ("others", "Other files" if marked or failed else "Files", others),
    ):
        if part:
            yield f'<h2 id="{anchor}">{title} ({len(part):,})</h2>\n'
        for k, entry in enumerate(part):
            number = numbers.get((entry.release, entry.settings), 0)
            yield f'<article id="{anchor}{k}" data-methods="methods{number}">'
            yield _data(entry.as_json())
            yield f"<h3>{escape(entry.output)}</h3>"
            if len(groups) > 1 and number:
                yield f'<p class="quiet"><a href="#methods{number}">Methods {number}</a></p>'
            yield from _entry(entry, reviews.get(entry.output, ""), contrasts)
            yield "</article>\n"
    yield "</html>\n"


def read_page(page: str) -> list[Entry] | None:
    """Return a page's entries, or None if it is no report. Damaged entries are left out."""
    if not page.startswith(_BEGINNING):
        return None
    settings = {"methods0": ""}
    for anchor, data in _SETTINGS.findall(page):
        with suppress(ValueError, TypeError, RecursionError):
            from_document(document := json.loads(data))
            settings[anchor] = json.dumps(document)
    entries = []
    for part in page.split("</article>"):
        if found := _ENTRY.search(part):
            with suppress(LookupError, ValueError, TypeError, RecursionError):
                pngs = [b64decode(text) for text in _PNG.findall(part)]
                entry = Entry.from_json(json.loads(found[2]), settings[found[1]], pngs)
                if entry.failure or entry.settings:
                    entries.append(entry)
    return entries


def _natural(name: str) -> list[Any]:
    """Return a key that sorts a2 before a10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


def _data(values: Any) -> str:
    """Return JSON as an element that no text within it can end."""
    text = json.dumps(values, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json">{text}</script>'


def _overview(
    finished: Sequence[Entry], marked: Sequence[Entry], failed: int, reviews: Mapping[str, str]
) -> str:
    links = [f'<a href="#review">{len(marked):,} to review</a>'] if marked else []
    links += [f'<a href="#failed">{failed:,} failed</a>'] if failed else []
    links += ['<a href="#others">Other files</a>'] if links and len(marked) < len(finished) else []
    count = f"{len(finished):,} files were" if len(finished) != 1 else "1 file was"
    parts = [f"<p>{count} denoised.{'' if marked else ' No file stands out.'}</p>"]
    parts.append(f"<nav>{''.join(links)}</nav><ul>")
    for k, entry in enumerate(marked[:_MOST_LISTED]):
        link = f'<a href="#review{k}">{escape(entry.output)}</a>'
        parts.append(f'<li>{link}: <span class="review">{escape(reviews[entry.output])}</span>')
    if len(marked) > _MOST_LISTED:
        parts.append(f"<li>And {len(marked) - _MOST_LISTED:,} more.")
    parts.append("</ul>")
    for kind in sorted(common_notes([entry.evidence for entry in finished])):
        having = [entry for entry in finished if kind in entry.note_kinds]
        example = having[0].notes[having[0].note_kinds.index(kind)]
        parts.append(f'<p class="review">{len(having):,} files have a note like this one:</p>')
        parts.append(f"<blockquote>{escape(example)}</blockquote>")
    return "".join(parts) + "\n"


def _about_the_pictures(contrasts: Mapping[tuple[int, int], Contrast]) -> str:
    ranges = []
    for (channel, channels), contrast in sorted(contrasts.items())[:_MOST_LISTED]:
        name = f"Channel {channel} of {channels}: b" if channels > 1 else "B"
        ranges.append(
            f"{name}lack is {figure(contrast.black)}, white is {figure(contrast.white)}, and the "
            f"residual spans \N{PLUS-MINUS SIGN} {figure(contrast.residual, 2)}."
        )
    return (
        '<p class="quiet">Before and After show the part of one plane that has the most detail, '
        "pixel for pixel. The residual is what was removed, and should look like noise. All files "
        f"share one contrast. {' '.join(ranges)}</p>\n"
    )


def _entry(
    entry: Entry, review: str, contrasts: Mapping[tuple[int, int], Contrast]
) -> Iterator[str]:
    if reason := entry.failure or review:
        yield f'<p class="review">{escape(reason[0].upper() + reason[1:])}</p>'
    yield f'<p class="quiet">From {escape(entry.input)}</p>'
    looks = entry.looks
    for channel, title, pictures in zip(looks.channels, looks.titles, looks.pictures, strict=False):
        yield '<div class="channel">'
        for picture in pictures:
            png = b64encode(picture.at(contrasts[channel.kind])).decode()
            caption = escape(picture.caption)
            yield (
                f'<figure><img loading="lazy" alt="{caption}" src="data:image/png;base64,{png}">'
                f"<figcaption>{caption}</figcaption></figure>"
            )
        rows = ((label, in_words(channel, name)) for name, label in TITLES.items())
        yield f"{_table(rows, title)}</div>"
    if more := len(looks.channels) - len(looks.pictures):
        yield f'<p class="quiet">The summary has the figures of {more:,} more channels.</p>'
    for word, sentences in (("Note", entry.notes), ("Repair", entry.repairs)):
        yield from (f"<p>{word}: {escape(sentence)}</p>" for sentence in sentences)


def _table(rows: Iterable[tuple[str, str]], title: str = "") -> str:
    caption = f"<caption>{escape(title)}</caption>" if title else ""
    cells = "".join(f"<tr><th>{escape(label)}<td>{escape(value)}" for label, value in rows)
    return f"<table>{caption}{cells}</table>"


def _methods(entries: Sequence[Entry], number: int, one_of_several: bool) -> str:
    document = json.loads(entries[0].settings)
    settings = from_document(document)
    parts = [f'<section class="methods" id="methods{number}">{_data(document)}']
    title = f"Methods {number}, for {len(entries):,} of the files" if one_of_several else "Methods"
    parts.append(f"<h3>{title}</h3><blockquote>{escape(paragraph(settings, entries))}</blockquote>")
    parts.append("<details><summary>Settings and references</summary>")
    parts.append(_table(settings_in_words(settings)))
    parts += [f'<p class="quiet">{escape(work)}</p>' for work in references(settings)]
    return "".join(parts) + "</details></section>\n"
