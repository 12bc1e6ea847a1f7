# From the repository's root: docker build --file deploy/Dockerfile --tag invoq .

FROM node:24-bookworm-slim AS build
WORKDIR /opt/invoq
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM nats:2.14.0-alpine AS nats

FROM node:24-bookworm-slim
RUN apt-get update \
  && apt-get install --yes --no-install-recommends bubblewrap ca-certificates python3 tini \
  && rm -rf /var/lib/apt/lists/* \
  && install --directory --owner node --group node /var/lib/invoq \
  && ln --symbolic /opt/invoq/dist/invoq.js /usr/local/bin/invoq
# So that `up` has its broker without a download.
COPY --from=nats /usr/local/bin/nats-server /usr/local/bin/
COPY --from=build /opt/invoq/package.json /opt/invoq/
COPY --from=build /opt/invoq/node_modules /opt/invoq/node_modules
COPY --from=build /opt/invoq/dist /opt/invoq/dist

# The image's `node` user, by number, so that Kubernetes can tell it is not root.
USER 1000:1000
WORKDIR /var/lib/invoq
ENV INVOQ_HOST=0.0.0.0 INVOQ_DATA_DIR=/var/lib/invoq
EXPOSE 1323 3111 49134
# tini reaps the processes that functions leave behind.
ENTRYPOINT ["tini", "--", "invoq"]
CMD ["up"]
