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
  - Start: [quick-start.md, walkthrough-prices.md, walkthrough-sensors.md, walkthrough-paper.md, concepts.md]
  - Study: [history.md, find.md, shapes.md, forecasts.md, views.md]
  - Watch: [alerts.md, delivery.md, timeline.md, service.md, production.md]
  - Connect: [input.md, feeds.md, databases.md, kafka.md]
  - Reference: [commands.md, reference.md, library.md, api.md, events.md]
  - Inside: [performance.md, architecture.md, development.md]
