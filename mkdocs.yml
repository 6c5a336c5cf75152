site_name: copstream
strict: true
theme: { name: readthedocs, highlightjs: false }
validation: { omitted_files: warn, anchors: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_overloads: false
            merge_init_into_class: true
            docstring_section_style: list
            filters: ["!^_"]
nav:
  - index.md
  - Start:
      [walkthrough-prices.md, walkthrough-sensors.md, walkthrough-paper.md, settings.md, concepts.md]
  - Use:
      [commands.md, history.md, find.md, timeline.md, shapes.md, forecasts.md, alerts.md, choosing-rules.md, views.md, library.md, api.md, events.md]
  - Connect: [input.md, formats.md, tables.md, feeds.md, databases.md, kafka.md, delivery.md, production.md, service.md]
  - Inside: [performance.md, architecture.md, development.md]
