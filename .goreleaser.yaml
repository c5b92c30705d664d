version: 2
project_name: perdure

builds:
  - &program
    id: worker
    main: ./cmd/worker
    binary: worker
    env: [CGO_ENABLED=0]
    goos: [linux, darwin]
    goarch: [amd64, arm64]
    # The programs read their version from the build information, which go takes from the tag.
    flags: [-trimpath, -buildvcs=true]
    ldflags: [-s -w]
    mod_timestamp: "{{ .CommitTimestamp }}"
  - <<: *program
    id: ctl
    main: ./cmd/ctl
    binary: ctl

archives:
  - formats: [tar.gz]
    files: ["README*", "docs/*.md", "docs/*.png", "docs/*.svg", "docs/*.yml", "deploy/**/*"]

checksum:
  name_template: checksums.txt

release:
  draft: true
