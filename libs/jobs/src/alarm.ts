/** Lets a loop sleep until a time, or until it is rung. A ring while the loop is awake ends its next sleep. */
export class Alarm {
  private isRung = false;
  private wake?: () => void;

  ring(): void {
    this.isRung = true;
    this.wake?.();
  }

  async sleep(milliseconds: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    if (!this.isRung && milliseconds > 0)
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        timer = setTimeout(resolve, milliseconds);
      });
    clearTimeout(timer);
    this.isRung = false;
  }
}
