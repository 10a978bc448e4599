# The release, mark and scan jobs. Deploy from this folder: see docs/tasks/databricks.md.
bundle:
  name: ramark-spark

variables:
  schema:
    description: The catalog schema that holds the registry and the findings
    default: main.ramark
  folder:
    description: A volume for models, releases and reports
    default: /Volumes/main/ramark/files
  secret_scope:
    description: The secret scope whose key "master" holds the master secret
    default: ramark
  lake:
    description: What the scan walks, such as catalog:main.shared or a volume's path
  product:
    description: The table that the mark job delivers
    default: ""
  recipient:
    description: The owner who gets it
    default: ""
  copy:
    description: That owner's table
    default: ""
  mode:
    description: How the mark job writes it. Give merge for deliveries on a schedule.
    default: create
  deliveries:
    description: UNPAUSED runs the mark job on the first of every month
    default: PAUSED
  node_type:
    description: The clusters' node type, which depends on the cloud
    default: i3.xlarge
  cluster:
    description: Dedicated compute, which Ray needs, with the ML runtime for torch and Ray
    type: complex
    default:
      spark_version: 17.3.x-cpu-ml-scala2.13
      node_type_id: ${var.node_type}
      data_security_mode: SINGLE_USER
      num_workers: 3 # Ray takes two whole, and the registry needs Spark on the third.

artifacts:
  ramark_spark:
    type: whl
    path: .
    build: python -m pip wheel --no-deps --wheel-dir dist ..

resources:
  jobs:
    release:
      name: ramark release
      parameters:
        - {name: model, default: ""}
        - {name: owner, default: ""}
        - {name: rows, default: "1000000"}
        - {name: seed, default: "0"}
        - {name: out, default: ""}
        - {name: schema, default: "${var.schema}"}
        - {name: folder, default: "${var.folder}"}
        - {name: secret_scope, default: "${var.secret_scope}"}
      tasks:
        - task_key: release
          new_cluster: ${var.cluster}
          libraries:
            - whl: ./dist/*.whl
          max_retries: 1 # A second run resumes from the finished shards.
          notebook_task:
            notebook_path: ./02_release_on_ray.py

    mark:
      name: ramark mark
      max_concurrent_runs: 1
      schedule:
        quartz_cron_expression: "0 0 4 1 * ?"
        timezone_id: UTC
        pause_status: ${var.deliveries}
      email_notifications:
        on_failure:
          - ${workspace.current_user.userName}
      parameters:
        - {name: table, default: "${var.product}"}
        - {name: owner, default: "${var.recipient}"}
        - {name: out, default: "${var.copy}"}
        - {name: method, default: withhold}
        - {name: mode, default: "${var.mode}"}
        - {name: key, default: ""}
        - {name: unit, default: ""}
        - {name: schema, default: "${var.schema}"}
        - {name: folder, default: "${var.folder}"}
        - {name: secret_scope, default: "${var.secret_scope}"}
      tasks:
        - task_key: mark
          new_cluster: ${var.cluster}
          libraries:
            - whl: ./dist/*.whl
          max_retries: 1 # A second run finishes the first.
          notebook_task:
            notebook_path: ./06_mark_a_table.py

    scan:
      name: ramark scan
      max_concurrent_runs: 1
      schedule:
        quartz_cron_expression: "0 0 3 * * ?"
        timezone_id: UTC
      email_notifications:
        on_failure:
          - ${workspace.current_user.userName}
      parameters:
        - {name: root, default: "${var.lake}"}
        - {name: exclude, default: ""}
        - {name: fail_on_match, default: "yes"}
        - {name: fail_on_error, default: "yes"}
        - {name: fail_on_inconclusive, default: "no"}
        - {name: schema, default: "${var.schema}"}
        - {name: folder, default: "${var.folder}"}
        - {name: secret_scope, default: "${var.secret_scope}"}
      tasks:
        - task_key: scan
          new_cluster: ${var.cluster}
          libraries:
            - whl: ./dist/*.whl
          notebook_task:
            notebook_path: ./04_scan_the_lake.py

targets:
  dev:
    default: true
    mode: development # pauses the schedule
  prod:
    mode: production
    workspace:
      root_path: /Workspace/Users/${workspace.current_user.userName}/.bundle/${bundle.name}/${bundle.target}
