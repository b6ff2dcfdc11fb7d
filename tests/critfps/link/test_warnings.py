from tests.critfps.link.clips import pan, write_clip


def test_each_variant_gets_its_own_warning_and_the_skippers_share_theirs(cli, tmp_path):
    variants = {"a (1)": "greedy", "a (2)": "merged"}
    text = "[link]\nsteps = [{duration_s = 0.3, rate_kbit_s = 9000}, {duration_s = 500, rate_kbit_s = 0}]\n"
    text += "".join(f'[variants."{name}"]\nmode = "{mode}"\n' for name, mode in variants.items())
    (tmp_path / "dies.toml").write_text(text)
    clip = write_clip(tmp_path / "slow.mkv", pan(12, 1), hz=20)
    options = ["--pixels-per-degree", 20, "--events", 3, "--scenario", tmp_path / "dies.toml"]
    stderr = cli("link", clip, *options, "--out", tmp_path).stderr
    assert [stderr.count(f"In the variant {name!r}") for name in variants] == [1, 1]
    assert stderr.count("is above the capture rate") == 1
