site_name: feedermarket
site_description: Simulate electricity markets on distribution networks
use_directory_urls: false  # so that the pages also open from a folder; only search needs a server

theme:
  name: material
  font: false  # the reader's own fonts, since nothing is fetched from other hosts
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: indigo}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo}
extra: {generator: false}
extra_css: [style.css]

markdown_extensions:
  - def_list
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - architecture.md
      - glossary.md
  - Your data:
      - inputs.md
      - networks.md
      - low-voltage.md
      - fitted-prices.md
  - Markets and the network:
      - markets.md
      - storage.md
      - reserves.md
      - network-access.md
      - designs.md
  - Owners and their devices:
      - assets.md
      - plants.md
      - scheduling.md
      - incentives.md
      - households.md
      - strategic-play.md
      - extending.md
  - Getting answers:
      - results.md
      - reports.md
      - studies.md
      - hindsight.md
      - business-case.md
  - Evidence:
      - findings.md
      - validation.md
      - performance.md
      - limits.md
  - Reference:
      - scenario.md
      - commands.md
      - api.md
      - file-formats.md
      - formulations.md
      - plugins.md
      - upgrading.md
