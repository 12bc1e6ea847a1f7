name: greeter
memory-mb: 128
timeout-ms: 5000
max-concurrency: 16
public: true
env:
  GREETING: Hello
triggers:
  - http: GET /hello/:name
  - subscribe: user.joined
  - cron: 0 9 * * mon
    timezone: Europe/Rome
