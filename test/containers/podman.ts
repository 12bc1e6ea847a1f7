import { execFile, execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Child, folderWith, freePort, onCleanup, tempDir } from '../support/index.ts';

/** The first process serves in the background, and itself runs whatever a call writes to /orders. */
const ENTRY = 'mkfifo /orders; nc -ll -p 8080 -e /executor.sh & eval "$(cat /orders)"';

/** Podman, and a registry of its own on loopback. `env` sets an adapter up to use them. */
export async function startPodman() {
  const registry = `127.0.0.1:${await freePort()}`;
  const config = folderWith({
    'containers.conf':
      '[containers]\ndefault_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]\n[engine]\nruntime = "runc"\n',
    'registries.conf': `unqualified-search-registries = []\n[[registry]]\nlocation = "${registry}"\ninsecure = true\n`,
    'registry.yml': `version: 0.1\nstorage: {filesystem: {rootdirectory: "${tempDir()}"}}\nhttp: {addr: "${registry}"}\n`,
  });
  const env = {
    CONTAINERS_CONF: join(config, 'containers.conf'),
    CONTAINERS_REGISTRIES_CONF: join(config, 'registries.conf'),
  };
  await new Child('docker-registry', ['serve', join(config, 'registry.yml')]).printed('listening on');

  async function podman(...args: string[]): Promise<string> {
    const { stdout } = await promisify(execFile)('podman', args, { env: { ...process.env, ...env } });
    return stdout.trim();
  }

  const images = new Set<string>();
  onCleanup(() => podman('rmi', '--force', ...images).catch(() => {}));

  /** Builds an executor image that holds `edition` in /edition, and leaves it in the registry only. */
  async function publish(name: string, edition = '1', entry = ENTRY): Promise<string> {
    const image = `${registry}/${name}:latest`;
    const root = folderWith({ edition, 'entry.sh': entry, 'bin/.keep': '' });
    copyFileSync(join(import.meta.dirname, 'executor.sh'), join(root, 'executor.sh'));
    chmodSync(join(root, 'executor.sh'), 0o755);
    const busybox = execFileSync('which', ['busybox'], { encoding: 'utf8' }).trim();
    copyFileSync(busybox, join(root, 'bin/busybox'));
    for (const tool of ['sh', 'nc', 'cat', 'mkfifo', 'head', 'sed', 'base64', 'sleep', 'tail', 'touch', 'hostname']) {
      symlinkSync('busybox', join(root, 'bin', tool));
    }
    const archive = join(tempDir(), 'root.tar');
    execFileSync('tar', ['-cf', archive, '-C', root, '.']);
    const built = `${registry}/${name}:built`;
    const id = await podman(
      'import',
      '--quiet',
      '--change=CMD=["/bin/sh","/entry.sh"]',
      '--change=ENV=PATH=/bin',
      archive,
      built,
    );
    images.add(id);
    await podman('push', '--quiet', built, `docker://${image}`);
    await podman('rmi', built);
    return image;
  }

  return { env, podman, publish, registry };
}
