/** Keeps back what a spare prints. Returns the function that passes it on, at the release. */
export function hideStreams(): () => void {
  let delayed: (() => void)[] | undefined = [];
  const undo = [process.stdout, process.stderr].map((stream) => {
    const { write } = stream;
    const writeLater = (...args: unknown[]): boolean => {
      const act = (): boolean => Reflect.apply(write, stream, args);
      return delayed ? delayed.push(act) > 0 : act();
    };
    stream.write = writeLater;
    return () => stream.write === writeLater && Reflect.deleteProperty(stream, 'write');
  });
  return () => {
    const acts = [...undo, ...(delayed ?? [])];
    delayed = undefined;
    for (const act of acts) act();
  };
}
