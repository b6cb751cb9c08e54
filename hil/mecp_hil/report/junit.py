"""A campaign's verdicts as JUnit XML, one test case for each run."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

from mecp_ground.simulation.expressions import expressions_of
from mecp_hil.campaign.tally import Tally

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(tally: Tally) -> bytes:
    """A run that missed a limit is a failure, and a campaign that stopped short is an error."""
    name = f"mecp.hil.{tally.settings['model']}"
    root = ElementTree.Element("testsuites")
    suite = _add(root, "testsuite", name=name)
    properties = _add(suite, "properties")
    for key in ("model_hash", "seed", "target", "mode"):
        _add(properties, "property", name=key, value=tally.settings[key])

    def case(title: str, seconds: float, kind: str, problems: Sequence[str]) -> ElementTree.Element:
        element = _add(suite, "testcase", classname=name, name=title, time=f"{seconds:.3f}")
        if problems:
            _add(element, kind, message="; ".join(problems))
        return element

    texts = expressions_of(tally.problem).margin_texts
    for row in tally.rows:
        output = _add(
            case(f"run {row.index}", row.seconds, "failure", row.verdict.reasons), "system-out"
        )
        output.text = f"terminal error {row.outcome.error:.3g}, deadlines missed {row.missed}"
        for text, margin in zip(texts, row.outcome.margins, strict=True):
            output.text += _NOT_XML.sub("\ufffd", f"\nleast margin of {text}: {margin:.3g}")
    for title, failures in tally.checks().items():
        case(title, 0, "failure", failures)
    if tally.stopped:
        case("campaign completes", 0, "error", [tally.stopped])
    if tally.warnings:
        _add(suite, "system-err").text = _NOT_XML.sub("\ufffd", "\n".join(tally.warnings))
    for key, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
        suite.set(key, str(len(suite.findall(f".//{tag}"))))
    suite.set("time", f"{sum(row.seconds for row in tally.rows):.3f}")
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)


def _add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    clean = {key: _NOT_XML.sub("\ufffd", str(value)) for key, value in attributes.items()}
    return ElementTree.SubElement(parent, tag, clean)
