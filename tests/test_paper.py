import json

import numpy as np
import pytest


def test_reproduce_matches_the_paper(cli, tmp_path):
    result = json.loads(cli("reproduce", "--json", "--out", "paper", "--figure-format", "svg").stdout)
    assert len(result["table_iv"]) == 38
    for row in (row for row in result["table_iv"] if row["mode"] == "odcm"):
        paper, ours, delayed = row["paper"], row["no_delay"], row["delay_10us"]
        if row["item"] in ("initial", "settling"):
            assert ours == pytest.approx(paper)
        elif row["item"].startswith("peak"):
            assert ours[2] == pytest.approx(paper[2], rel=0.05)
        elif row["item"] == "mean":
            assert np.mean(delayed) == pytest.approx(np.mean(paper), rel=0.15)
    assert result["rls_errors"]["no_delay"] == pytest.approx([50, -23.44, 3.41], abs=0.005)
    assert sorted(path.name[:5] for path in (tmp_path / "paper").glob("*.png")) == [
        f"fig{n}" for n in range(12, 19)
    ]
    assert "reference C" in (tmp_path / "paper" / "fig12_output_voltage.csv").read_text("utf-8")
    assert all("without delay" in path.read_text("utf-8") for path in (tmp_path / "paper").glob("*.svg"))
    assert all(len(path.read_bytes().splitlines()) > 400 for path in (tmp_path / "paper").glob("*.csv"))
    assert "--force" in cli("reproduce", "--out", "paper", fails=True).stderr


def test_novaks_figures_follow_from_an_old_reference(cli):
    for row in json.loads(cli("reproduce", "--novak", "--json").stdout)["novak"]:
        assert np.mean(row["old_reference"]["rms_error"]) == pytest.approx(
            np.mean(row["published"]), rel=0.15
        )
        assert max(row["ours"]["rms_error"]) < min(row["published"])
