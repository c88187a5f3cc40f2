/** Whether a path counts, and the rule that decided it. */
export interface Verdict {
  watched: boolean;
  reason: string;
}

export const counts = (reason: string): Verdict => ({ watched: true, reason });

export const skipped = (reason: string): Verdict => ({ watched: false, reason });
