"""The stored notebooks in JupyterLab."""

import shutil

from pages import ROOT
from playwright.sync_api import expect


def test_folds_are_folded_and_links_lead_to_headings_and_to_the_manual(lab, page, tmp_path):
    for folder in "notebooks", "book":
        shutil.copytree(ROOT / folder, tmp_path / folder, dirs_exist_ok=True)
    lab.open("notebooks/proofs.ipynb")
    shown = page.locator(".jp-MainAreaWidget:not(.lm-mod-hidden)")
    expect(shown.locator(".jp-InputPlaceholder").first).to_contain_text("import epicore")
    shown.get_by_role("link", name="manual", exact=True).first.click()
    expect(shown.get_by_role("heading", name="Validated orbits")).to_be_in_viewport()
    page.locator(".lm-TabBar-tab", has_text="proofs.ipynb").click()
    shown.get_by_role("link", name="Liénard form").first.click()
    expect(shown.get_by_role("heading", name="One equation of second order")).to_be_in_viewport()
    shown.get_by_role("link", name="mean divergence").first.click()
    expect(shown.get_by_role("heading", name="The mean divergence")).to_be_in_viewport()
