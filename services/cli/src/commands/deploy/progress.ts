import { bytes } from '../terminal/units.ts';

const LARGE_UPLOAD_BYTES = 1024 * 1024;
const BAR_WIDTH = 24;

/** Shows a large upload on stderr: a bar on a terminal, and a line for each quarter in a log. */
export function uploadProgress(archiveBytes: number): { update(sent: number, total: number): void; end(): void } {
  const { stderr } = process;
  const isLarge = archiveBytes >= LARGE_UPLOAD_BYTES;
  const steps = stderr.isTTY ? 100 : 4;
  let shown = 0;
  return {
    update(sent, total) {
      const percent = Math.floor((sent / total) * steps) * (100 / steps);
      if (!isLarge || percent === shown) return;
      shown = percent;
      const line = `Uploading ${bytes(archiveBytes)}: ${percent}%`;
      const bar = '#'.repeat(Math.round((percent / 100) * BAR_WIDTH)).padEnd(BAR_WIDTH, '.');
      stderr.write(stderr.isTTY ? `\r[${bar}] ${line}` : `${line}\n`);
    },
    end() {
      if (stderr.isTTY && shown > 0) stderr.write('\r\x1b[K');
    },
  };
}
