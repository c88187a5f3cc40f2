import * as fs from 'node:fs';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { readSharedText, SharedText } from '../../src/process/shared-text.ts';

vi.mock('node:fs', { spy: true });

test('a write that is cut off halfway leaves the text before it whole', async () => {
  const { writeSync } = await vi.importActual('node:fs');
  const texts = fc.array(fc.tuple(fc.string({ minLength: 2, maxLength: 40 }), fc.boolean()), {
    maxLength: 20,
  });
  const property = fc.property(texts, (writes) => {
    const shared = new SharedText();
    let last = 'first';
    shared.write(last);
    for (const [text, isCutOff] of writes) {
      if (isCutOff) {
        fs.writeSync.mockImplementationOnce((fd, bytes, offset, length, at) => {
          writeSync(fd, bytes, offset, length >> 1, at);
          throw new Error('killed');
        });
        expect(() => shared.write(text)).toThrow('killed');
      } else {
        shared.write(text);
        last = text;
      }
      expect(readSharedText(shared.fd)).toBe(last);
    }
    shared.close();
  });
  fc.assert(property, { seed: 1 });
});
