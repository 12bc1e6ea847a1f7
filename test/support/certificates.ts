import { join } from 'node:path';
import { generate } from 'selfsigned';
import { folderWith } from './api.ts';

const SAN_IP_ADDRESS = 7;

/** A certificate for loopback addresses that is its own authority, as text and as files. */
export function selfSigned(addresses: readonly string[] = ['127.0.0.1']) {
  const altNames = [{ type: 2, value: 'localhost' }, ...addresses.map((ip) => ({ type: SAN_IP_ADDRESS, ip }))];
  const { cert, private: key } = generate([{ name: 'commonName', value: 'Invoq test' }], {
    keySize: 2048,
    algorithm: 'sha256',
    days: 2,
    extensions: [
      { name: 'basicConstraints', cA: true },
      { name: 'subjectAltName', altNames },
    ],
  });
  const folder = folderWith({ 'cert.pem': cert, 'key.pem': key });
  return { cert, key, certFile: join(folder, 'cert.pem'), keyFile: join(folder, 'key.pem') };
}
