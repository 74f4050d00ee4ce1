version: v2
clean: true
inputs:
  - directory: proto
plugins:
  - local: protoc-gen-ts_proto
    out: packages/common/src/generated
    strategy: all
    opt:
      - oneof=unions-value
      - outputServices=generic-definitions
      - outputJsonMethods=false
      - outputPartialMethods=false
      - exportCommonSymbols=false
      - enumsAsLiterals=true
      - stringEnums=true
      - unrecognizedEnum=false
      - useMapType=false
      - importSuffix=.js
