# Distinct users of each country, in Beam YAML. From the project's root:
#   python -m apache_beam.yaml.main --runner=FnApiRunner \
#       --yaml_pipeline_file=examples/users_by_country.yaml

pipeline:
  type: chain
  transforms:
    - type: ReadFromCsv
      config:
        path: examples/visits.csv
    - type: CountDistinct
      config:
        column: user
        by: [country]
        epsilon: 0.02
    - type: Filter
      config:
        language: python
        keep: estimate >= 20
    - type: WriteToJson
      config:
        path: users_by_country.json

providers:
  - type: python
    config: {}
    transforms:
      CountDistinct: f0beam.transforms.CountDistinct.ByFields
