FROM node:22-bookworm-slim AS build
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund
RUN npm run generate && node scripts/build.mjs
# The workspaces are bundled into dist/, so only the run-time dependencies stay.
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund && rm -rf node_modules/@millrace
RUN mkdir -p image/bin volume && mv package.json dist examples node_modules image && ln -s ../dist/cli.js image/bin/millrace

FROM node:22-bookworm-slim
COPY --from=build /src/image /opt/millrace
# A new volume takes its owner from the folder that it is mounted on.
COPY --from=build --chown=1000:1000 /src/volume /data
COPY --from=build --chown=1000:1000 /src/volume /var/lib/millrace
ENV PATH=/opt/millrace/bin:$PATH
ENV NODE_ENV=production
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /opt/millrace
EXPOSE 7077 8080 8081
ENTRYPOINT ["millrace"]
CMD ["--help"]
