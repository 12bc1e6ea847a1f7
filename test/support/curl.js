// Takes the one form of curl that the README uses: `curl -d <body> <url>`.
const [flag, body, url] = process.argv.slice(2);
if (flag !== '-d' || process.argv.length !== 5) throw new Error('Expected: -d <body> <url>');
const response = await fetch(url, {
  method: 'POST',
  body,
  headers: { 'content-type': 'application/x-www-form-urlencoded' },
});
process.stdout.write(await response.text());
