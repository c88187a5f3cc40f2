import {
  type Effect,
  INITIAL,
  type Input,
  type Policy,
  type State,
  transition,
} from './machine.ts';

export interface DispatcherOptions {
  policy(): Policy;
  perform(effect: Effect): void;
  afterTransition(state: State): void;
}

/**
 * Owns the machine's state, and gives `transition` one input at a time. An input that an effect
 * sends is queued until the current transition's effects are done.
 */
export class Dispatcher {
  state: State = INITIAL;
  readonly #options: DispatcherOptions;
  readonly #queue: Input[] = [];
  #isBusy = false;

  constructor(options: DispatcherOptions) {
    this.#options = options;
  }

  dispatch(input: Input): void {
    const { policy, perform, afterTransition } = this.#options;
    this.#queue.push(input);
    if (this.#isBusy) return;
    this.#isBusy = true;
    try {
      for (let next = this.#queue.shift(); next; next = this.#queue.shift()) {
        const [state, ...effects] = transition(this.state, next, policy());
        this.state = state;
        for (const effect of effects) perform(effect);
        afterTransition(state);
      }
    } finally {
      this.#isBusy = false;
    }
  }
}
